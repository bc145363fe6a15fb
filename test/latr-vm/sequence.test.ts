import { expect, test } from 'vitest';
import { ByteQueue, Slice } from '../../base/index.js';
import { AddressSpace, Heap, Sequence } from '../../latr-vm/index.js';
import { Random } from '../support/random.js';

function contentOf(sequence: Sequence) {
  const [key, value] = [new ByteQueue(), new ByteQueue()];
  return Array.from({ length: sequence.count }, (_, rank) => {
    sequence.read(rank, key, value);
    return `${key}=${value}`;
  });
}

test.each([1, 2, 3])('a sequence is an array, as it grows and shrinks at its ends and within (seed %d)', (seed) => {
  const random = new Random(seed);
  const sequence = new Sequence(new Heap(new AddressSpace()));
  const model: string[] = [];
  const anywhere = (last: number) => random.pick([0, last, random.int(0, last), random.int(0, last)]);
  for (const growth of [0.9, 0.5, 0.1, 0.8, 0]) {
    for (let step = 0; step < 15_000 && (growth > 0 || model.length > 0); step++) {
      if (random.chance(growth) || model.length === 0) {
        const [rank, value] = [
          anywhere(model.length),
          'v'.repeat(random.chance(0.02) ? random.int(0, 20_000) : random.int(0, seed * 40)),
        ];
        sequence.insert(rank, Slice.of(`${step}`), Slice.of(value));
        model.splice(rank, 0, `${step}=${value}`);
      } else {
        const rank = anywhere(model.length - 1);
        sequence.remove(rank);
        model.splice(rank, 1);
      }
    }
    expect(contentOf(sequence).join() === model.join()).toBe(true);
  }
  expect(contentOf(sequence)).toEqual([]);
});

test('seek finds the place of a key, long or short, among ordered ones', () => {
  const random = new Random(4);
  const sequence = new Sequence(new Heap(new AddressSpace()));
  const keys = Array.from({ length: 30_000 }, () => `${random.next()}`.padEnd(random.chance(0.01) ? 6000 : 30, 'x'));
  for (const key of keys) sequence.insert(sequence.seek(Slice.of(key)), Slice.of(key), Slice.of(''));
  expect(keys.sort().every((key, rank) => sequence.seek(Slice.of(key)) === rank)).toBe(true);
  expect([sequence.seek(Slice.of('')), sequence.seek(Slice.of('z'))]).toEqual([0, keys.length]);
});
