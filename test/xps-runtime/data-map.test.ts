import { expect, test } from 'vitest';
import { DataMap, Slice } from '../../xps-runtime/index.js';

const VALUE = Slice.of('v'.repeat(200));

test('it stays within its bound, and keeps the keys that are found', () => {
  const bytesMax = 2 * 1024 * 1024;
  const map = new DataMap({ bytesMax });
  const hot = Array.from({ length: 50 }, (_, index) => Slice.of(`hot${index}`));
  for (const key of hot) map.put(key, VALUE);
  for (let index = 0; index < 60_000; index++) {
    map.put(Slice.of(`cold${index}`), VALUE);
    if (index % 100 !== 0) continue;
    expect(hot.every((key) => map.find(key))).toBe(true);
    expect(map.heap.usedBytes).toBeLessThan(bytesMax * 1.02);
  }
  expect(map.evictions).toBe(60_050 - map.size);
  expect(map.size).toBeGreaterThan(5000);
});

test('clear empties it at once, and ticks free the memory', () => {
  const map = new DataMap();
  const empty = map.heap.usedBytes;
  for (let index = 0; index < 20_000; index++) map.put(Slice.of(`key${index}`), VALUE);
  map.clear();
  expect([map.size, map.find(Slice.of('key1'))]).toEqual([0, undefined]);
  for (let tick = 0; tick < 20; tick++) map.tick();
  expect([map.heap.usedBytes, map.heap.space.lazyPages]).toEqual([empty, 0]);
});
