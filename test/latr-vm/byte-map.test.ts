import { expect, test } from 'vitest';
import { AddressSpace, ByteMap, ByteQueue, Disposal, Heap, Slice } from '../../latr-vm/index.js';
import { Random } from '../support/random.js';

function newMap(bytesMax?: number) {
  const heap = new Heap(new AddressSpace(bytesMax));
  return { heap, map: new ByteMap(heap, { metaBytes: 4, secret: Int32Array.of(1, 2) }) };
}

function get(map: ByteMap, key: string) {
  const out = new ByteQueue();
  const record = map.find(Slice.of(key));
  record?.appendValue(out);
  return record && out.toString();
}

test.each([1, 2, 3])('it behaves like a Map, and gives all its pages back (seed %d)', (seed) => {
  const random = new Random(seed);
  const { heap, map } = newMap();
  const model = new Map<string, string>();
  const anyKey = () => (random.chance(0.002) ? 'k'.repeat(random.pick([0, 9000, 40_000])) : `k${random.int(0, 9000)}`);
  for (let step = 0; step < 40_000; step++) {
    const key = anyKey();
    if (random.chance(0.6)) {
      const value = random.bytes(random.chance(0.01) ? random.int(4000, 50_000) : random.int(0, 200));
      map.put(Slice.of(key), Slice.of(value));
      model.set(key, value.toString('latin1'));
    } else if (random.chance(0.5)) {
      expect(map.delete(Slice.of(key))).toBe(model.delete(key));
    } else {
      expect(get(map, key)).toBe(model.get(key));
    }
  }
  expect(map.size).toBe(model.size);
  expect([...model].filter(([key, value]) => get(map, key) !== value)).toEqual([]);

  const disposal = new Disposal();
  disposal.add(map);
  expect(heap.usedBytes).toBeGreaterThan(0);
  disposal.advance(1000);
  heap.space.reclaim();
  expect([heap.usedBytes, heap.space.mappedPages, heap.space.lazyPages]).toEqual([0, 0, 0]);
});

test('a scan visits each lasting key once while the map grows under it', () => {
  const { map } = newMap();
  for (let index = 0; index < 5000; index++) map.put(Slice.of(`old${index}`), Slice.of(''));
  const seen = [];
  let added = 0;
  let cursor = 0;
  do {
    cursor = map.scan(cursor, (record) => {
      const key = new ByteQueue();
      record.appendKey(key);
      if (key.toString().startsWith('old')) seen.push(key.toString());
    });
    for (let count = 0; count < 3000 && added < 30_000; count++) map.put(Slice.of(`new${added++}`), Slice.of(''));
  } while (cursor !== 0);
  expect([seen.length, new Set(seen).size]).toEqual([5000, 5000]);
});

test('a put that finds no memory leaves the old value', () => {
  const { map } = newMap(128 * 1024);
  map.put(Slice.of('key'), Slice.of('old'));
  expect(() => map.put(Slice.of('key'), Slice.of(Buffer.alloc(200_000)))).toThrow('out of memory');
  expect([get(map, 'key'), map.size]).toEqual(['old', 1]);
});

test('keys and values are no objects to the collector', () => {
  const { map } = newMap();
  const bytes = new ByteQueue();
  const before = process.memoryUsage().heapUsed;
  for (let index = 0; index < 1_000_000; index++) {
    bytes.clear();
    map.put(bytes.decimal(index), bytes);
  }
  expect(map.size).toBe(1_000_000);
  expect(process.memoryUsage().heapUsed - before).toBeLessThan(20 * map.size);
});
