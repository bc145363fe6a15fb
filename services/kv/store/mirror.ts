/*
 * Keeps the NIC's data map true to the host's keyspace. With each frame on the link the host sends
 *
 *   | gauges, 8 bytes each | updates, each a kind and its fields |
 *
 * A write only invalidates; the next read that misses fills. So a key that nobody reads costs the NIC nothing.
 */
import { ByteQueue, limits, Slice } from '../../../base/index.js';
import type { Heap } from '../../../latr-vm/index.js';
import { DataMap } from '../../../xps-runtime/index.js';
import { ITEM_META_BYTES, type Item } from './item.js';
import { appendItem, takeItem } from './item-codec.js';
import type { ItemSource } from './item-source.js';
import type { KeyspaceGauges, KeyspaceWatcher } from './keyspace.js';

const FILL = 1;
const INVALIDATE = 2;
const CLEAR = 3;

/** Past this, a frame's reads go without their fills. */
const FILL_BYTES_MAX = 4 * limits.dataMapValueBytesMax;

const NO_GAUGES: KeyspaceGauges = {
  keys: 0,
  expiringKeys: 0,
  expiredKeys: 0,
  hits: 0,
  misses: 0,
  usedBytes: 0,
  lazyShootdowns: 0,
  syncShootdowns: 0,
};
const GAUGES = Object.keys(NO_GAUGES) as (keyof KeyspaceGauges)[];

/** The host's half. */
export class MirrorFeed implements KeyspaceWatcher {
  private readonly updates = new ByteQueue();
  /** While nothing was filled, as during recovery, there is nothing to invalidate. */
  private filled = false;

  changed(key: Slice): void {
    if (this.filled && key.length <= limits.dataMapValueBytesMax) this.updates.u8(INVALIDATE).sized(key);
  }

  cleared(): void {
    if (this.filled) this.updates.u8(CLEAR);
    this.filled = false;
  }

  wanted(item: Item): void {
    if (item.keyBytes + item.valueBytes > limits.dataMapValueBytesMax || this.updates.length > FILL_BYTES_MAX) return;
    appendItem(item, this.updates.u8(FILL));
    this.filled = true;
  }

  takeUpdates(gauges: KeyspaceGauges, out: ByteQueue): void {
    for (const name of GAUGES) out.f64(gauges[name]);
    out.append(this.updates);
    this.updates.clear();
  }
}

/** The NIC's half. */
export class Mirror implements ItemSource {
  readonly complete = false;
  readonly dataMap: DataMap;
  private readonly hostGauges = { ...NO_GAUGES };
  private readonly key = new Slice();

  constructor(heap?: Heap) {
    this.dataMap = new DataMap({ metaBytes: ITEM_META_BYTES, heap });
  }

  find(key: Slice): Item | undefined {
    return this.dataMap.find(key);
  }

  /** The host's, with the data map's own shootdowns added. */
  gauges(): KeyspaceGauges {
    const gauges = { ...this.hostGauges };
    gauges.lazyShootdowns += this.dataMap.heap.space.lazyShootdowns;
    gauges.syncShootdowns += this.dataMap.heap.space.syncShootdowns;
    return gauges;
  }

  applyUpdates(updates: Slice): void {
    for (const name of GAUGES) this.hostGauges[name] = updates.takeF64();
    while (updates.length > 0) {
      const kind = updates.takeU8();
      if (kind === FILL) takeItem(updates, this.dataMap);
      else if (kind === INVALIDATE) this.dataMap.delete(updates.takeSized(this.key));
      else this.dataMap.clear();
    }
    this.dataMap.tick();
  }
}
