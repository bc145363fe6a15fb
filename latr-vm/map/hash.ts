import type { Slice } from '../../base/index.js';

const FINAL_ROUNDS = 3;

/**
 * HalfSipHash-1-3 under a 64-bit secret, as a signed 32-bit integer. It is keyed so that clients cannot choose keys
 * that collide, and needs only the 32-bit arithmetic that V8 compiles well.
 */
export function hashBytes(key: Slice, secret: Int32Array): number {
  const { view, end } = key;
  let v0 = secret[0];
  let v1 = secret[1];
  let v2 = v0 ^ 0x6c796765;
  let v3 = v1 ^ 0x74656462;

  const wholeWords = key.length >> 2;
  let lastWord = key.length << 24;
  for (let at = key.start + 4 * wholeWords, shift = 0; at < end; at++, shift += 8) {
    lastWord |= view.getUint8(at) << shift;
  }

  for (let round = 0; round <= wholeWords + FINAL_ROUNDS; round++) {
    let word = 0;
    if (round < wholeWords) word = view.getInt32(key.start + 4 * round, true);
    else if (round === wholeWords) word = lastWord;
    else if (round === wholeWords + 1) v2 ^= 0xff;
    v3 ^= word;
    v0 = (v0 + v1) | 0;
    v1 = rotate(v1, 5) ^ v0;
    v0 = rotate(v0, 16);
    v2 = (v2 + v3) | 0;
    v3 = rotate(v3, 8) ^ v2;
    v0 = (v0 + v3) | 0;
    v3 = rotate(v3, 7) ^ v0;
    v2 = (v2 + v1) | 0;
    v1 = rotate(v1, 13) ^ v2;
    v2 = rotate(v2, 16);
    v0 ^= word;
  }
  return v1 ^ v3;
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}
