import { expect, test } from 'vitest';
import { DataMap, Slice } from '../../xps-runtime/index.js';

const VALUE = Slice.of('v'.repeat(200));

test('it stays within its bound, and keeps the keys that are found', () => {
  const bytesMax = 2 * 1024 * 1024;
  const data = new DataMap({ bytesMax });
  const hot = Array.from({ length: 50 }, (_, index) => Slice.of(`hot${index}`));
  for (const key of hot) data.put(key, VALUE);
  for (let index = 0; index < 60_000; index++) {
    data.put(Slice.of(`cold${index}`), VALUE);
    if (index % 100 !== 0) continue;
    expect(hot.every((key) => data.find(key))).toBe(true);
    expect(data.map.heap.usedBytes).toBeLessThan(bytesMax * 1.02);
  }
  expect(data.evictions).toBe(60_050 - data.map.size);
  expect(data.map.size).toBeGreaterThan(5000);
});

test('clear empties it at once, and ticks free the memory', () => {
  const data = new DataMap();
  const empty = data.map.heap.usedBytes;
  for (let index = 0; index < 20_000; index++) data.put(Slice.of(`key${index}`), VALUE);
  data.map.clear();
  expect([data.map.size, data.find(Slice.of('key1'))]).toEqual([0, undefined]);
  for (let tick = 0; tick < 20; tick++) data.map.tick();
  expect([data.map.heap.usedBytes, data.map.heap.space.statistics().lazyPages]).toEqual([empty, 0]);
});
