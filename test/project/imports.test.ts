import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, scratchDirectory } from '../support/system.js';

test.each([
  ['xps-runtime/a.ts', '../latr-vm/index.js', ''],
  ['xps-runtime/a.ts', '../latr-vm/heap.js', 'latr-vm/heap.js is not the entry point of latr-vm'],
  ['latr-vm/a.ts', '../xps-runtime/index.js', 'latr-vm may not import xps-runtime/index.js'],
  ['services/web/a.ts', '../kv/index.js', 'services/web may not import services/kv/index.js'],
  ['loadgen/a.ts', '../services/kv/index.js', 'loadgen may not import services/kv/index.js'],
])('the import check on %s importing %s', (file, specifier, fault) => {
  const root = scratchDirectory();
  mkdirSync(dirname(join(root, file)), { recursive: true });
  writeFileSync(join(root, file), `import {\n  x,\n} from '${specifier}';\n`);
  const { status, stderr } = spawnSync(process.execPath, [join(ROOT, 'scripts/check-imports.js'), root], {
    encoding: 'utf8',
  });
  expect([status, stderr]).toEqual(fault ? [1, `${file}: ${fault}\n`] : [0, '']);
});
