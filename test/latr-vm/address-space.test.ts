import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import { AddressSpace, ByteQueue, Core, Slice } from '../../latr-vm/index.js';
import { PAGE_BYTES, SEGMENT_FRAMES } from '../../latr-vm/layout.js';
import { STATES_MAX } from '../../latr-vm/states.js';
import { Random } from '../support/random.js';

function read(core: Core, address: number, length: number, offset = 0) {
  const out = new ByteQueue();
  core.read(address, offset, length, out);
  return out.toString();
}

function attach(space: AddressSpace) {
  const ticket = space.attach();
  onTestFinished(() => space.detach(ticket.id));
  return { core: new Core(ticket), id: ticket.id };
}

test('bytes cross page boundaries whatever frames the pages have', () => {
  const space = new AddressSpace();
  const pages = [0, 1, 2, 3, 4].map(() => space.map(1));
  for (const index of [3, 0, 4]) space.unmap(pages[index], 1);
  space.reclaim();
  const address = space.map(3);
  const bytes = new Random(1).bytes(2 * PAGE_BYTES + 77);
  space.core.write(address, 13, Slice.of(bytes));
  expect(read(space.core, address, bytes.length, 13)).toBe(bytes.toString('latin1'));
  expect(space.core.matches(address, 13, Slice.of(bytes))).toBe(true);
  bytes[bytes.length - 1] ^= 1;
  expect(space.core.matches(address, 13, Slice.of(bytes))).toBe(false);
});

test('neither address nor frame is reused until the last core has swept', () => {
  const space = new AddressSpace();
  const [first, second] = [attach(space).core, attach(space).core];
  const address = space.map(1);
  space.core.write(address, 0, Slice.of('old'));
  expect([read(first, address, 3), read(second, address, 3)]).toEqual(['old', 'old']);

  space.unmap(address, 1);
  expect(() => read(space.core, address, 3)).toThrow('segmentation fault');
  first.sweep();
  expect(() => read(first, address, 3)).toThrow('segmentation fault');
  space.reclaim();
  const other = space.map(1);
  space.core.write(other, 0, Slice.of('new'));
  expect(other).not.toBe(address);
  expect(read(second, address, 3)).toBe('old');
  expect(space).toMatchObject({ lazyPages: 1, lazyShootdowns: 1, syncShootdowns: 0 });

  second.sweep();
  space.reclaim();
  expect(space.lazyPages).toBe(0);
  expect(space.map(1)).toBe(address);
});

test('an idle core holds nobody up, and has forgotten the page when it wakes', () => {
  const space = new AddressSpace();
  const { core } = attach(space);
  const address = space.map(1);
  read(core, address, 1);
  space.unmap(address, 1);
  core.idle();
  space.reclaim();
  expect(space.lazyPages).toBe(0);
  core.wake();
  expect(() => read(core, address, 1)).toThrow('segmentation fault');
});

test('a detached core holds nobody up', () => {
  const space = new AddressSpace();
  const { id } = attach(space);
  space.unmap(space.map(2), 2);
  space.reclaim();
  expect(space.lazyPages).toBe(2);
  space.detach(id);
  space.reclaim();
  expect(space.lazyPages).toBe(0);
});

test('running out of memory is an error that changes nothing', () => {
  const space = new AddressSpace(4 * PAGE_BYTES);
  const address = space.map(3);
  expect(() => space.map(2)).toThrow(expect.objectContaining({ code: 'TAMED_OUT_OF_MEMORY' }));
  space.unmap(address, 3);
  space.map(4);
  expect(space.mappedPages).toBe(4);
});

test('a worker thread reads later segments, and a full ring waits for its sweep', async () => {
  const space = new AddressSpace();
  const ticket = space.attach();
  const source = `
    import { parentPort, workerData } from 'node:worker_threads';
    import { ByteQueue, Core } from '${new URL('../../dist/latr-vm/index.js', import.meta.url)}';
    const core = new Core(workerData);
    parentPort.on('message', (address) => {
      const out = new ByteQueue();
      core.read(address, 0, 5, out);
      parentPort.postMessage(out.toString());
      setTimeout(() => setInterval(() => core.sweep(), 1), 1000);
    });`;
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData: ticket,
    transferList: [ticket.port],
  });
  onTestFinished(() => void worker.terminate());
  space.map(SEGMENT_FRAMES);
  const address = space.map(1);
  space.core.write(address, 0, Slice.of('hello'));
  worker.postMessage(address);
  expect(await once(worker, 'message')).toEqual(['hello']);

  for (let count = 0; count <= STATES_MAX; count++) space.unmap(space.map(1), 1);
  expect(space).toMatchObject({ lazyShootdowns: STATES_MAX, syncShootdowns: 1 });
});
