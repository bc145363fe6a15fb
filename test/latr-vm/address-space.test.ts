import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AddressSpace, ByteQueue, Core, PageFault, Slice } from '../../latr-vm/index.js';
import { PAGE_BYTES, PAGE_GRANULES, SEGMENT_FRAMES } from '../../latr-vm/vm/layout.js';
import { STATES_MAX } from '../../latr-vm/vm/states.js';
import { FULL_FLUSH_PAGES } from '../../latr-vm/vm/tlb.js';
import { Random } from '../support/random.js';
import { TestDevice } from '../support/swap-device.js';
import { eventually } from '../support/system.js';
import { onThread } from '../support/thread.js';

function read(core: Core, address: number, length = 3, offset = 0) {
  const out = new ByteQueue();
  core.read(address, offset, length, out);
  return out.toString();
}

function mapWith(space: AddressSpace, text: string, pages = 1) {
  const address = space.map(pages);
  for (let page = 0; page < pages; page++)
    space.core.write(address, page * PAGE_BYTES, Slice.of(text.padEnd(PAGE_BYTES)));
  return address;
}

/** Another core on this same thread, so that the test decides when it sweeps. */
function attach(space: AddressSpace) {
  const ticket = space.attach();
  onTestFinished(() => space.cores.detach(ticket.id));
  return new Core(ticket);
}

/** A real thread that reads `address` once and then sweeps, busily, but only while `gate[0]` is 1. It counts its sweeps. */
async function startSweeper(space: AddressSpace, address: number) {
  const ticket = space.attach();
  const gate = new Int32Array(new SharedArrayBuffer(8));
  const worker = onThread(
    (latr, data, parentPort) => {
      const core = new latr.Core(data.ticket);
      const out = new latr.ByteQueue();
      core.read(data.address, 0, 3, out);
      parentPort.postMessage(out.toString());
      for (;;) {
        Atomics.wait(data.gate, 0, 0);
        Atomics.wait(data.gate, 0, 1, 2);
        Atomics.add(data.gate, 1, 1);
        core.sweep();
      }
    },
    { ticket, gate, address },
    [ticket.port],
  );
  const [seen] = await once(worker, 'message');
  const open = () => Atomics.store(gate, 0, 1) && Atomics.notify(gate, 0);
  return { worker, seen, open, sweeps: () => Atomics.load(gate, 1) };
}

test('bytes cross page boundaries whatever frames the pages have', () => {
  const space = new AddressSpace();
  const pages = [0, 1, 2, 3, 4].map(() => space.map(1));
  for (const index of [3, 0]) space.unmap(pages[index], 1);
  const address = space.map(3);
  const bytes = new Random(1).bytes(2 * PAGE_BYTES + 77);
  space.core.write(address, 13, Slice.of(bytes));
  expect(read(space.core, address, bytes.length, 13)).toBe(bytes.toString('latin1'));
  expect(space.core.matches(address, 13, Slice.of(bytes))).toBe(true);
  bytes[bytes.length - 1] ^= 1;
  expect(space.core.matches(address, 13, Slice.of(bytes))).toBe(false);
});

test('a read before the shootdown gets the old bytes, and one after it a fault (§4.3.4)', () => {
  const space = new AddressSpace({ poison: true });
  const [first, second] = [attach(space), attach(space)];
  const address = mapWith(space, 'old');
  expect([read(first, address), read(second, address)]).toEqual(['old', 'old']);

  space.unmap(address, 1);
  expect(() => read(space.core, address)).toThrow('segmentation fault');
  first.sweep();
  expect(() => read(first, address)).toThrow('segmentation fault');
  expect(mapWith(space, 'new')).not.toBe(address);
  expect(read(second, address)).toBe('old');
  expect(space.statistics()).toMatchObject({ lazyPages: 1, lazyShootdowns: 1, syncShootdowns: 0 });

  second.sweep();
  expect([space.map(1), space.statistics().lazyPages]).toEqual([address, 0]);
});

test('only the owner can write, so no late write can reach a page that is reused (§4.3.4)', () => {
  const space = new AddressSpace();
  const address = mapWith(space, 'old');
  expect(() => attach(space).write(address, 0, Slice.of('new'))).toThrow('segmentation fault');
  space.unmap(address, 1);
  expect(() => space.core.write(address, 0, Slice.of('new'))).toThrow('segmentation fault');
});

test('an idle core holds nobody up, and has forgotten the page when it wakes', () => {
  const space = new AddressSpace();
  const core = attach(space);
  const address = space.map(1);
  read(core, address);
  space.unmap(address, 1);
  core.idle();
  space.reclaim();
  expect(space.statistics().lazyPages).toBe(0);
  core.wake();
  expect(() => read(core, address)).toThrow('segmentation fault');
});

test.each([
  [FULL_FLUSH_PAGES, 0],
  [FULL_FLUSH_PAGES + 1, 1],
])('a state for %d pages causes %d full flushes', (pages, flushes) => {
  const space = new AddressSpace();
  const core = attach(space);
  const before = core.tlb.fullFlushes;
  space.unmap(space.map(pages), pages);
  core.sweep();
  expect(core.tlb.fullFlushes - before).toBe(flushes);
});

test('a translation does not come back when the PCIDs wrap round', () => {
  const space = new AddressSpace();
  const core = attach(space);
  const address = space.map(1);
  read(core, address);
  core.idle();
  space.unmap(address, 1);
  for (let flushes = 0; flushes < 2100; flushes++) {
    core.wake();
    expect(() => read(core, address)).toThrow('segmentation fault');
  }
});

test.each([
  [true, 0],
  [false, 1],
])('with PCIDs %s, a context switch and back costs %d TLB misses (§4.3.5)', (pcids, misses) => {
  const space = new AddressSpace({ pcids });
  const [mine, theirs] = [mapWith(space, 'one'), mapWith(space, 'two')];
  const fork = space.fork();
  read(space.core, mine);
  expect(fork.enter(() => read(space.core, theirs))).toBe('two');
  const before = space.core.tlbMisses;
  read(space.core, mine);
  expect(space.core.tlbMisses - before).toBe(misses);
});

test('advise, protect and remap do what they say', () => {
  const space = new AddressSpace();
  const { core } = space;
  const address = mapWith(space, 'abc', 2);
  space.advise(address, 1, 'free');
  expect([read(core, address), read(core, address + PAGE_GRANULES)]).toEqual(['\0\0\0', 'abc']);
  space.protect(address, 2, 'read');
  expect(() => core.write(address, 0, Slice.of('x'))).toThrow('is read-only');
  space.protect(address, 2, 'write');
  core.write(address, 0, Slice.of('xyz'));

  const moved = space.remap(address, 2, 3);
  expect([0, 1, 2].map((page) => read(core, moved + page * PAGE_GRANULES))).toEqual(['xyz', 'abc', '\0\0\0']);
  expect(() => read(core, address)).toThrow('segmentation fault');
  expect(read(core, space.remap(moved, 3, 1))).toBe('xyz');
  space.reclaim();
  expect(space.statistics()).toMatchObject({ mappedPages: 1, residentPages: 1 });
});

test('running out of memory is an error that changes nothing', () => {
  const space = new AddressSpace({ bytesMax: 4 * PAGE_BYTES });
  const address = space.map(3);
  expect(() => space.map(2)).toThrow(expect.objectContaining({ code: 'TAMED_OUT_OF_MEMORY' }));
  space.unmap(address, 3);
  space.map(4);
  expect(space.statistics().mappedPages).toBe(4);
});

test('a fork copies nothing until a page is written, and keeps what is unmapped', () => {
  const space = new AddressSpace({ poison: true });
  const { core } = space;
  const [written, unmapped, untouched] = [mapWith(space, 'one'), mapWith(space, 'two'), mapWith(space, 'big', 500)];
  const fork = space.fork();
  expect(space.statistics().residentPages).toBe(502);
  core.write(written, 0, Slice.of('new'));
  space.unmap(unmapped, 1);
  const later = mapWith(space, 'not');
  expect(fork.enter(() => [written, unmapped, untouched].map((address) => read(core, address)))).toEqual([
    'one',
    'two',
    'big',
  ]);
  expect(() => fork.enter(() => read(core, later))).toThrow('segmentation fault');
  expect([read(core, written), space.statistics().residentPages]).toEqual(['new', 504]);
  fork.close();
  space.reclaim();
  expect(space.statistics().residentPages).toBe(502);
});

describe('Table 4.1, beside a real thread', () => {
  const ticks = (space: AddressSpace, done: () => boolean) =>
    eventually(() => expect(space.tick() ?? done()).toBe(true));
  const twins = (space: AddressSpace) => {
    const address = mapWith(space, 'dup', 2);
    space.advise(address, 2, 'mergeable');
    space.tick();
    return address;
  };

  test.each([
    ['munmap', (space, address) => space.unmap(address, 1)],
    ['madvise', (space, address) => space.advise(address, 1, 'free')],
    ['deduplication', (space) => twins(space) && expect(space.statistics().mergedPages).toBe(1)],
  ])('%s is lazy: it returns although the thread never sweeps', async (_, operate) => {
    const space = new AddressSpace();
    const address = mapWith(space, 'old');
    await startSweeper(space, address);
    operate(space, address);
    space.reclaim();
    expect(space.statistics()).toMatchObject({ lazyShootdowns: 1, syncShootdowns: 0, lazyPages: 1 });
  });

  test('compaction is lazy, and gives memory back once the thread has swept', async () => {
    const space = new AddressSpace({ poison: true });
    const [low, high] = [space.map(3000), mapWith(space, 'top')];
    for (let page = 0; page < 3000; page += 100) space.unmap(low + page * PAGE_GRANULES, 99);
    space.reclaim();
    const sweeper = await startSweeper(space, high);
    space.tick();
    expect(space.statistics()).toMatchObject({ compactedPages: 30, lazyPages: 30, syncShootdowns: 0 });
    sweeper.open();
    await ticks(space, () => space.statistics().backedBytes <= 8 * 2 ** 20);
    expect(read(space.core, high)).toBe('top');
  });

  test.each([
    ['mprotect', (space, address) => space.protect(address, 1, 'read')],
    ['mremap', (space, address) => space.remap(address, 1, 2)],
    ['copy-on-write', (space, _, shared) => space.core.write(shared, 0, Slice.of('new'))],
  ])('%s is synchronous: the thread has swept by the time it returns', async (_, operate) => {
    const space = new AddressSpace();
    const [address, shared] = [mapWith(space, 'old'), twins(space)];
    const sweeper = await startSweeper(space, address);
    sweeper.open();
    operate(space, address, shared);
    space.reclaim();
    expect(sweeper.sweeps()).toBeGreaterThan(0);
    expect(space.statistics()).toMatchObject({ syncShootdowns: 1, lazyPages: 0 });
    expect(read(space.core, shared + PAGE_GRANULES)).toBe('dup');
  });

  test('"sync" waits for every running thread, and "abis" only for one that has touched the page', async () => {
    for (const shootdown of ['sync', 'abis'] as const) {
      const space = new AddressSpace({ shootdown });
      const [touched, untouched] = [mapWith(space, 'old'), mapWith(space, 'old')];
      const sweeper = await startSweeper(space, touched);
      if (shootdown === 'abis') space.unmap(untouched, 1);
      sweeper.open();
      space.unmap(shootdown === 'abis' ? touched : untouched, 1);
      space.reclaim();
      expect([sweeper.sweeps() > 0, space.statistics().lazyPages, space.statistics().lazyShootdowns]).toEqual([
        true,
        0,
        0,
      ]);
      await sweeper.worker.terminate();
    }
  });

  test('a stalled thread keeps its frames, and a full ring waits for it only so long; a dead one keeps nothing', async () => {
    const space = new AddressSpace();
    space.map(SEGMENT_FRAMES);
    const sweeper = await startSweeper(space, mapWith(space, 'far'));
    expect(sweeper.seen).toBe('far');
    for (let count = 0; count < STATES_MAX + 10; count++) space.unmap(space.map(1), 1);
    expect(space.statistics()).toMatchObject({
      lazyShootdowns: STATES_MAX,
      syncShootdowns: 10,
      lazyPages: STATES_MAX + 10,
    });
    await sweeper.worker.terminate();
    await ticks(space, () => space.statistics().lazyPages === 0);
    expect(space.cores.count).toBe(0);
  });
});

test('migration is lazy: the first core to sweep changes the page table, and the page follows its reader (§4.3.3)', () => {
  const space = new AddressSpace({ nodes: 2, poison: true });
  const remote = attach(space);
  const [wanted, unwanted] = [mapWith(space, 'far'), mapWith(space, 'near')];
  for (let sample = 0; sample < 2; sample++) {
    space.tick();
    remote.sweep();
    expect([read(remote, wanted), read(space.core, unwanted)]).toEqual(['far', 'nea']);
  }
  space.tick();
  expect(space.statistics()).toMatchObject({ migratedPages: 1, lazyPages: 1, syncShootdowns: 0 });
  expect(read(remote, wanted)).toBe('far');
});

test('a write to a page that is migrating waits until no core has its old frame (§4.3.4)', async () => {
  const space = new AddressSpace({ nodes: 2 });
  const remote = attach(space);
  const address = mapWith(space, 'old');
  for (let sample = 0; sample < 2; sample++) {
    space.tick();
    remote.sweep();
    read(remote, address);
  }
  remote.idle();
  const sweeper = await startSweeper(space, mapWith(space, 'any'));
  space.tick();
  expect(space.statistics()).toMatchObject({ migratedPages: 1, syncShootdowns: 0 });
  sweeper.open();
  space.core.write(address, 0, Slice.of('new'));
  space.reclaim();
  expect([sweeper.sweeps() > 0, space.statistics().lazyPages]).toEqual([true, 0]);
});

test('a write that would wait for a dead thread fails, and works once that death is noticed', async () => {
  const space = new AddressSpace();
  const address = mapWith(space, 'dup', 2);
  const { worker } = await startSweeper(space, address);
  space.advise(address, 2, 'mergeable');
  space.tick();
  const terminated = worker.terminate();
  expect(() => space.core.write(address, 0, Slice.of('new'))).toThrow('a reading thread is stalled');
  await terminated;
  await eventually(() => expect(space.cores.count).toBe(0));
  space.core.write(address, 0, Slice.of('new'));
  expect([read(space.core, address), read(space.core, address + PAGE_GRANULES)]).toEqual(['new', 'dup']);
});

describe('swapping', () => {
  const LIMIT = 64;

  function swapping() {
    const device = new TestDevice();
    const space = new AddressSpace({ swap: { device, residentBytes: LIMIT * PAGE_BYTES }, poison: true });
    const fill = (count: number) =>
      Array.from({ length: count }, (_, index) => space.balance() ?? mapWith(space, `${index}`.padStart(3)));
    return { device, space, fill };
  }

  test('is lazy, and rescues a page that is touched during the epoch (§4.3.7)', async () => {
    const { device, space, fill } = swapping();
    const reader = attach(space);
    const pages = fill(LIMIT - 1);
    expect([device.underWay.length, space.statistics().lazyShootdowns > 0]).toEqual([0, true]);
    reader.sweep();
    read(reader, pages[0]);
    space.balance();
    while (device.underWay.length > 0) await device.finish();
    expect(space.statistics()).toMatchObject({ rescuedPages: 1, swappedPages: 3, syncShootdowns: 0 });
    expect(read(reader, pages[0])).toBe('  0');
    expect(() => read(reader, pages[1])).toThrow(PageFault);
    await Promise.all([space.swapper.load(pages[1] / PAGE_GRANULES), device.finish()]);
    expect(read(reader, pages[1])).toBe('  1');
  });

  test('writes a page again only if it is dirty', () => {
    const { device, space, fill } = swapping();
    const pages = fill(8 * LIMIT);
    const readAll = () => pages.map((address) => space.balance() ?? Number(read(space.core, address)));
    readAll();
    device.failing = 'writes';
    expect(readAll()).toEqual([...pages.keys()]);
    expect(space.statistics().swapErrors).toBe(0);
    expect(space.statistics().residentPages).toBeLessThanOrEqual(LIMIT + 1);
  });

  test('writes resident pages anew after the device has lost their copies', () => {
    const { device, space, fill } = swapping();
    const pages = fill(4 * LIMIT);
    const address = pages.find((candidate) => !space.isResident(candidate / PAGE_GRANULES));
    read(space.core, address);
    device.slots.clear();
    device.losses++;
    fill(4 * LIMIT);
    expect([space.isResident(address / PAGE_GRANULES), Number(read(space.core, address))]).toEqual([
      false,
      pages.indexOf(address),
    ]);
  });

  test('gives errors when the device fails or lies, and recovers with it', () => {
    const { device, space, fill } = swapping();
    const pages = fill(4 * LIMIT);
    const cold = pages.findLast((address) => !space.isResident(address / PAGE_GRANULES));
    device.failing = 'reads';
    expect(() => read(space.core, cold)).toThrow('the swap device failed: EIO');
    device.failing = 'writes';
    expect(() => fill(LIMIT)).toThrow(
      'out of memory: the resident limit is reached, and the swap device failed: ENOSPC',
    );
    device.failing = undefined;
    const flip = () => [...device.slots.values()].map((page) => page.writeUInt8(page[9000] ^ 1, 9000));
    flip();
    expect(() => read(space.core, cold)).toThrow('wrong checksum');
    flip();
    space.tick();
    expect(Number(read(space.core, cold))).toBe(pages.indexOf(cold));
  });
});
