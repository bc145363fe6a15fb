import { expect, test } from 'vitest';
import { checkHistory } from '../../loadgen/check/checker.js';
import { Random } from '../support/random.js';

const operation = (kind, startMs, endMs, fields) => ({ client: 0, key: 'k', kind, startMs, endMs, ...fields });
const write = (value, startMs, endMs, more = {}) => operation('write', startMs, endMs, { value, ...more });
const read = (result, startMs, endMs, more = {}) => operation('read', startMs, endMs, { result, ...more });
const increment = (result, startMs, endMs) => operation('increment', startMs, endMs, { result });
const pipelined = write('a', 0, 9);

test.each([
  ['a read during a write may see either value', true, [write('a', 0, 9), read(null, 1, 2), read('a', 3, 4)]],
  ['but not the new one and then the old', false, [write('a', 0, 9), read('a', 1, 2), read(null, 3, 4)]],
  ['a stale read', false, [write('a', 0, 1), write('b', 2, 3), read('a', 4, 5)]],
  ['a value that nobody wrote', false, [read('a', 0, 1)]],
  ['a value seen before it was written', false, [read('a', 0, 1), write('a', 2, undefined)]],
  ['an unknown write may come late', true, [write('a', 0, undefined), write('b', 1, 2), read('a', 8, 9)]],
  ['but only once', false, [write('a', 0, undefined), read('a', 1, 2), write('b', 3, 4), read('a', 5, 6)]],
  ['a lost increment', false, [increment('1', 0, 1), increment('1', 2, 3)]],
  ['an increment that ran twice', false, [increment(undefined, 0, undefined), read('2', 2, 3)]],
  ['a value may expire', true, [write('a', 0, 1, { expiring: true }), read(null, 2, 3)]],
  ['but not come back', false, [write('a', 0, 1, { expiring: true }), read(null, 2, 3), read('a', 4, 5)]],
  ['a pipelined read must see the write before it', false, [pipelined, read(null, 0, 9, { after: pipelined })]],
])('%s', (_, linearizable, history) => {
  expect(checkHistory(history).verdict).toBe(linearizable ? 'linearizable' : 'violation');
});

/** The definition itself: tries every order. */
function hasOrder(left, value = null) {
  if (left.every(({ endMs }) => endMs === undefined)) return true;
  return left.some((next) => {
    if (left.some(({ endMs }) => endMs < next.startMs)) return false;
    const after = { read: value, write: next.value, swap: next.value, increment: String(Number(value) + 1) }[next.kind];
    const returned = next.kind === 'increment' ? after : value;
    const fits = next.endMs === undefined || next.kind === 'write' || next.result === returned;
    return (
      fits &&
      hasOrder(
        left.filter((other) => other !== next),
        after,
      )
    );
  });
}

test('it agrees with trying every order', () => {
  const random = new Random(1);
  const counts = { true: 0, false: 0 };
  for (let round = 0; round < 5000; round++) {
    const counter = random.chance(0.4);
    const history = Array.from({ length: random.int(2, 6) }, (_, index) => {
      const startMs = random.int(0, 10);
      const endMs = random.chance(0.25) ? undefined : startMs + random.int(0, 6);
      const kind = random.pick(counter ? ['read', 'increment'] : ['read', 'write', 'write', 'swap']);
      const seen = counter ? `${random.int(1, 3)}` : `v${random.int(0, 3)}`;
      const result = endMs === undefined ? undefined : random.chance(0.3) ? null : seen;
      return operation(kind, startMs, endMs, { value: `v${index}`, result });
    });
    const expected = hasOrder(history);
    counts[expected]++;
    expect(checkHistory(history).verdict === 'linearizable', JSON.stringify(history)).toBe(expected);
  }
  expect(Math.min(counts.true, counts.false)).toBeGreaterThan(1000);
});
