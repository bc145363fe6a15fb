import { existsSync } from 'node:fs';
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Command } from 'commander';
import { limits, messageOf, TamedError } from '../base/index.js';
import { flag, path, wholeNumber } from './flags.js';
import { logLevelFlag } from './log.js';
import { replicaFlags } from './replica-flags.js';
import { stopRequested } from './signals.js';
import { Supervised } from './supervised.js';
import { formatTable } from './table.js';

const HOST = '127.0.0.1';
const PORT_FLAGS = {
  port: '--port',
  memcachedPort: '--memcached-port',
  peerPort: '--peer-port',
  adminPort: '--admin-port',
};

type UpFlags = Record<keyof typeof PORT_FLAGS | 'replicas', number> & {
  dataDir: string;
  logLevel: string;
  swap?: string;
  [passedOn: string]: unknown;
};

export function upCommand(): Command {
  const port = wholeNumber(1, 65535);
  const command = new Command('up')
    .description('run a cluster on this machine; replica i adds i to each port')
    .addOption(flag('--replicas <n>', 'how many replicas').argParser(wholeNumber(1, limits.replicasMax)).default(3))
    .addOption(flag('--service <name>', 'what they serve').choices(['kv']).default('kv'))
    .addOption(flag('--data-dir <path>', 'where their data is kept').argParser(path).default('.tamed'))
    .addOption(flag('--port <port>', 'the first Redis port').argParser(port).default(6379))
    .addOption(flag('--memcached-port <port>', 'the first memcached port').argParser(port).default(11211))
    .addOption(flag('--peer-port <port>', 'the first port between replicas').argParser(port).default(7400))
    .addOption(flag('--admin-port <port>', 'the first HTTP port for health and status').argParser(port).default(9400))
    .addOption(logLevelFlag('warn'));
  for (const option of replicaFlags()) command.addOption(option);
  return command.action(runUp);
}

async function runUp(flags: UpFlags): Promise<void> {
  const stopping = stopRequested();
  checkPorts(flags);
  const ids = [...Array(flags.replicas).keys()];
  if (flags.durability !== 'memory') await prepareDataDir(flags);
  const replicas = ids.map((id) => new Supervised(`replica ${id}`, replicaArguments(flags, ids, id)));
  try {
    const ready = Promise.all(replicas.map((replica) => replica.ready));
    if (await Promise.race([ready, stopping])) console.log(howToConnect(flags, ids));
    await stopping;
  } finally {
    await Promise.all(replicas.map((replica) => replica.stop()));
  }
}

function checkPorts(flags: UpFlags): void {
  const owners = new Map<number, string>();
  for (const [name, syntax] of Object.entries(PORT_FLAGS)) {
    const first = flags[name as keyof typeof PORT_FLAGS];
    for (let port = first; port < first + flags.replicas; port++) {
      const clash = port > 65535 ? 'does not exist' : owners.has(port) && `${owners.get(port)} needs too`;
      if (clash) throw new TamedError('TAMED_BAD_OPTION', `${syntax} ${first} needs port ${port}, which ${clash}`);
      owners.set(port, syntax);
    }
  }
}

/** With another number of replicas than before, some would never get a quorum or never be members. */
async function prepareDataDir({ dataDir, replicas }: UpFlags): Promise<void> {
  const path = join(dataDir, 'replicas');
  let reason: string;
  try {
    await mkdir(dataDir, { recursive: true, mode: 0o700 });
    const before = existsSync(path) ? Number(await readFile(path, 'utf8')) : 0;
    if (!before) await writeFile(path, `${replicas}\n`);
    if (!before || before === replicas) return;
    reason = `it holds a cluster of ${before} replicas, not of ${replicas}`;
  } catch (error) {
    reason = messageOf(error);
  }
  throw new TamedError('TAMED_DATA_UNUSABLE', `cannot use the data directory ${dataDir}: ${reason}`);
}

function replicaArguments(flags: UpFlags, ids: number[], id: number): string[] {
  const values = {
    id,
    peers: ids.map((peer) => `${HOST}:${flags.peerPort + peer}`).join(','),
    bind: HOST,
    port: flags.port + id,
    'memcached-port': flags.memcachedPort + id,
    'admin-port': flags.adminPort + id,
    'data-dir': join(flags.dataDir, `replica-${id}`),
    'log-level': flags.logLevel,
    ...Object.fromEntries(replicaFlags().map((option) => [option.name(), flags[option.attributeName()]])),
    swap: flags.swap?.startsWith('tcp://') ? flags.swap : flags.swap && `${flags.swap}.${id}`,
  };
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return ['kv', ...given.map(([name, value]) => `--${name}=${value}`)];
}

function howToConnect(flags: UpFlags, ids: number[]): string {
  const at = (first: number, id: number): string => `${HOST}:${first + id}`;
  const rows = ids.map((id) => [
    id,
    at(flags.port, id),
    at(flags.memcachedPort, id),
    `http://${at(flags.adminPort, id)}/status`,
  ]);
  const data = flags.durability === 'memory' ? 'memory only' : flags.dataDir;
  return [
    `tamed is up: ${flags.replicas} ${flags.replicas === 1 ? 'replica' : 'replicas'}, data in ${data}`,
    '',
    formatTable([['replica', 'Redis', 'memcached', 'status'], ...rows]),
    '',
    'Any replica takes any command. Try:',
    `  redis-cli -p ${flags.port} set greeting hello`,
    `  redis-cli -p ${flags.port + flags.replicas - 1} get greeting`,
    '',
    'Ctrl-C stops the cluster.',
  ].join('\n');
}
