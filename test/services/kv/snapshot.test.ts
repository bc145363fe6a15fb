import { expect, test } from 'vitest';
import { ByteQueue, Slice } from '../../../base/index.js';
import { appendItem } from '../../../services/kv/store/item-codec.js';
import { Keyspace } from '../../../services/kv/store/keyspace.js';
import { Random } from '../../support/random.js';

function contentOf(keyspace: Keyspace) {
  const items = [];
  let cursor = 0;
  do {
    cursor = keyspace.items.scan(cursor, (item) => {
      const bytes = new ByteQueue();
      appendItem(item, bytes);
      items.push(bytes.toString());
    });
  } while (cursor !== 0);
  return { items: items.sort().join(), expiringKeys: keyspace.expiringKeys };
}

test.each([1, 2, 3, 4])(
  'a snapshot shows the keys as they were at its start, whatever happens meanwhile (seed %d)',
  (seed) => {
    const random = new Random(seed);
    const keyspace = new Keyspace();
    const change = () => {
      const key = Slice.of(`k${random.int(0, 20_000)}`);
      const value = Slice.of(`${random.next()}`.padEnd(random.chance(0.05) ? 9000 : 20));
      const item = keyspace.find(key);
      if (random.chance(0.7)) keyspace.set(key, value, random.pick([0n, 5000n]), random.int(0, 9));
      else if (item && random.chance(0.5)) keyspace.setExpiry(key, item, random.pick([0n, 7000n]));
      else keyspace.delete(key);
    };
    keyspace.beginOrdered(1000);
    for (let count = 0; count < 30_000; count++) change();
    const before = contentOf(keyspace);

    const copy = new Keyspace();
    copy.set(Slice.of('left over'), Slice.of(''));
    let index = 0;
    for (const piece of keyspace.snapshot()) {
      expect(piece.length).toBeLessThan(1_000_000);
      copy.restore(piece, index++);
      for (let count = 0; count < 300; count++) change();
      if (seed === 4 && index === 10) keyspace.clear();
      keyspace.items.tick();
    }
    expect(index).toBeGreaterThan(12);
    const after = contentOf(copy);
    expect([after.items === before.items, after.expiringKeys]).toEqual([true, before.expiringKeys]);
  },
);
