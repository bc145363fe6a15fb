import { once } from 'node:events';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { AddressSpace, ByteMap, ByteQueue, Heap, openSwapDevice, SharedMap, Slice } from '../../latr-vm/index.js';
import { run } from '../support/process.js';
import { Random } from '../support/random.js';
import { eventually, ROOT, scratchDirectory } from '../support/system.js';
import { onThread } from '../support/thread.js';

const KEYS = 3000;

/** Every word of a value, and its meta word, is its version. `floors` has the last version whose put has returned. */
function readUntilTold(latr, { ticket, floors, keys }, parentPort) {
  const reader = new latr.MapReader(ticket);
  const [key, value] = [new latr.ByteQueue(), new latr.ByteQueue()];
  const tally = { found: 0, faults: [] };
  const check = (index) => {
    const floor = Atomics.load(floors, index);
    key.clear();
    value.clear();
    const record = reader.find(key.text('key').decimal(index));
    if (record === 'absent' && floor > 0) tally.faults.push(`key ${index} is missing`);
    if (typeof record === 'string') return;
    const meta = record.view.getInt32(record.metaAt, true);
    record.appendValue(value);
    const version = value.view.getInt32(value.start, true);
    while (value.length > 0) if (value.takeU32() !== version) return tally.faults.push(`key ${index} is torn`);
    if (version < floor || version % keys !== index || meta !== version)
      tally.faults.push(`key ${index} is stale or recycled`);
    tally.found++;
  };
  parentPort.postMessage('started');
  for (let step = 0; Atomics.load(floors, keys) === 0 && tally.faults.length < 5; ) {
    reader.core.wake();
    for (const end = step + 50; step < end; step++) {
      try {
        check((step * 7919) % keys);
      } catch (error) {
        if (!(error instanceof latr.PageFault)) tally.faults.push(error.message);
      }
    }
    reader.core.idle();
  }
  parentPort.postMessage(tally);
}

test.each([
  { shootdown: 'lazy', nodes: 2, swaps: false },
  { shootdown: 'lazy', nodes: 1, swaps: true },
  { shootdown: 'sync', nodes: 1, swaps: false },
  { shootdown: 'abis', nodes: 2, swaps: false },
] as const)(
  'real threads never read a torn, stale or recycled value: %o',
  async ({ swaps, ...options }) => {
    const random = new Random(1);
    const device = swaps ? await openSwapDevice(join(scratchDirectory(), 'swap')) : undefined;
    onTestFinished(() => device?.close());
    const space = new AddressSpace({
      ...options,
      poison: true,
      swap: device && { device, residentBytes: 3 * 2 ** 20 },
    });
    const map = new ByteMap(new Heap(space), { metaBytes: 4 });
    const floors = new Int32Array(new SharedArrayBuffer(4 * (KEYS + 1)));
    const workers = [0, 1].map(() => {
      const ticket = map.share();
      return onThread(readUntilTold, { ticket, floors, keys: KEYS }, [ticket.core.port]);
    });
    await Promise.all(workers.map((worker) => once(worker, 'message')));
    const tallies = workers.map((worker) => once(worker, 'message'));

    const meta = new ByteQueue();
    const noise = (index: number) => Slice.of(`noise${index}`);
    for (let step = 1; step <= (options.shootdown === 'lazy' ? 120_000 : 25_000); step++) {
      const index = random.int(0, KEYS - 1);
      const version = step * KEYS + index;
      const words = random.chance(0.005) ? random.int(3000, 15_000) : random.int(1, 100);
      meta.clear();
      map.put(Slice.of(`key${index}`), Slice.of(new Int32Array(words).fill(version)), meta.u32(version));
      Atomics.store(floors, index, version);
      // Waves of other keys make tables split and merge, slots move, and slabs get compacted.
      if (Math.floor(step / 10_000) % 2 === 0) map.put(noise(step % 10_000), Slice.of(Buffer.alloc(600)), meta);
      else if (step % 10 !== 0) map.delete(noise(step % 10_000));
      if (step % 500 === 0) await nextTurn(map.tick());
    }
    Atomics.store(floors, KEYS, 1);
    for (const [{ found, faults }] of await Promise.all(tallies)) expect([faults, found > 1000]).toEqual([[], true]);
    expect(space.statistics().swapOuts > 0).toBe(swaps);
  },
  120_000,
);

async function newSharedMap(options = {}) {
  const map = await SharedMap.create(options);
  onTestFinished(() => map.close());
  return map;
}

test('a SharedMap holds bytes, forgets what has expired, and refuses what it cannot hold', async () => {
  const map = await newSharedMap({ bytesMax: 2 ** 20 });
  const bytes = Buffer.from([0, 255, 10]);
  map.set(bytes, bytes);
  map.set('', '');
  map.set('é', 'brief', { ttlMs: 300 });
  expect([map.get(bytes), map.get(''), map.get('none')]).toEqual([bytes, Buffer.alloc(0), undefined]);
  await sleep(301);
  expect(map.get('é')).toBeUndefined();
  await eventually(() => expect(map.size).toBe(2));
  expect([map.delete(bytes), map.delete(bytes)]).toEqual([true, false]);
  expect(() => map.set('huge', Buffer.alloc(2 ** 20))).toThrow(
    expect.objectContaining({ code: 'TAMED_OUT_OF_MEMORY' }),
  );
  expect(() => map.set('k', 'v', { ttlMs: Number.NaN })).toThrow('ttlMs');
  map.clear();
  expect(map.size).toBe(0);
  map.close();
  expect(() => map.get('')).toThrow('the map is closed');
});

test('a full SharedMap evicts what no thread reads', async () => {
  const map = await newSharedMap({ bytesMax: 2 ** 20 });
  map.set('hot', 'kept');
  for (let index = 0; index < 3000; index++) {
    map.set(`cold${index}`, Buffer.alloc(2000));
    expect(String(map.get('hot'))).toBe('kept');
  }
  expect(map.size).toBeLessThan(600);
});

test('threads that are killed while they use a SharedMap harm nobody, and free their places', async () => {
  const map = await newSharedMap();
  const churn = (latr, handle, parentPort) => {
    const shared = latr.SharedMap.attach(handle);
    shared.set('last', 'from a thread');
    parentPort.postMessage('started');
    for (let count = 0; ; count++) if (!shared.get('big') || count % 50 === 0) shared.set('big', Buffer.alloc(100_000));
  };
  for (let round = 0; round < 35; round++) {
    const handle = map.share();
    const worker = onThread(churn, handle, handle.transferList);
    await once(worker, 'message');
    await worker.terminate();
    expect(String(map.get('last'))).toBe('from a thread');
    map.delete('last');
  }
});

test('examples/shared-map.js', async () => {
  const example = run([process.execPath, join(ROOT, 'examples/shared-map.js')]);
  expect([await example.ended, example.stdout]).toEqual([0, 'hello, ann\nhello, bob\n']);
});
