// Compiles the TypeScript into dist/, and the epoll addon too where that is possible.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const SOURCE = 'xps-runtime/native/epoll.c';
const ADDON = 'dist/xps-runtime/native/epoll.node';

function compileTypeScript() {
  const flags = ['--incremental', '--tsBuildInfoFile', 'dist/.tsbuildinfo'];
  const { status } = spawnSync('node_modules/.bin/tsc', flags, { stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
  chmodSync('dist/cli/main.js', 0o755);
}

/** Returns why the addon could not be built, or nothing once it is there. */
function compileAddon() {
  if (process.platform !== 'linux') return 'epoll needs Linux';
  if (existsSync(ADDON) && statSync(ADDON).mtimeMs >= statSync(SOURCE).mtimeMs) return undefined;
  const headers = [process.env.npm_config_nodedir, join(dirname(process.execPath), '..')]
    .map((prefix) => prefix && join(prefix, 'include/node'))
    .find((folder) => folder && existsSync(join(folder, 'node_api.h')));
  if (!headers) return "Node's C headers are not installed";

  mkdirSync(dirname(ADDON), { recursive: true });
  const compiler = process.env.CC ?? 'cc';
  const flags = ['-O2', '-Wall', '-Wextra', '-shared', '-fPIC', `-I${headers}`];
  // A running server has the old file mapped, so the new one replaces it whole.
  const { status, error } = spawnSync(compiler, [...flags, SOURCE, '-o', `${ADDON}.new`], { stdio: ['ignore', 2, 2] });
  if (error) return `there is no C compiler "${compiler}"`;
  if (status !== 0) return `"${compiler}" failed`;
  renameSync(`${ADDON}.new`, ADDON);
  return undefined;
}

compileTypeScript();
const obstacle = compileAddon();
if (obstacle) console.error(`The epoll driver was not built (${obstacle}); tamed will use its portable driver.`);
