import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { ROOT } from '../support/system.js';

// Once released, an export stays. Add to this list deliberately.
test.each([
  ['tamed/kv', 'startKv'],
  ['tamed/dyad', 'Admission ByteQueue Slice replicate runHost startReplica'],
  ['tamed/xps', 'ByteQueue DRIVER_NAMES DataMap Slice Stack Verdict openDriver runFastPathThread'],
  [
    'tamed/latr',
    'AddressSpace ByteMap ByteQueue Cache CacheReader Core Heap MapReader PageFault SHOOTDOWN_POLICIES Sequence SharedMap Slice hashBytes openSwapDevice startPageServer',
  ],
])('%s exports %s', (name, expected) => {
  const script = `import('${name}').then((module) => process.stdout.write(Object.keys(module).join(' ')))`;
  expect(execFileSync(process.execPath, ['-e', script], { cwd: ROOT, encoding: 'utf8' })).toBe(expected);
});
