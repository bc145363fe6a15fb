import { ByteQueue, type Slice } from '../../../base/index.js';
import { AddressSpace, ByteMap, Disposal, Heap } from '../../../latr-vm/index.js';
import { FrozenView } from './frozen-view.js';
import { expires, flagsOf, ITEM_META_BYTES, type Item, isExpired, NEVER, writeMeta } from './item.js';
import { takeItem } from './item-codec.js';

const DISPOSAL_STEPS_PER_TICK = 64;

/** Hears of what a copy of the keyspace needs in order to stay right. */
export interface KeyspaceWatcher {
  changed(key: Slice): void;
  cleared(): void;
  /** A read that the fast path could have answered found this item. */
  wanted(item: Item): void;
}

export interface KeyspaceGauges {
  keys: number;
  expiringKeys: number;
  expiredKeys: number;
  hits: number;
  misses: number;
  usedBytes: number;
  lazyShootdowns: number;
  syncShootdowns: number;
}

/** The keys of both protocols, in latr-vm memory. An item that it returns is valid until the next call. */
export class Keyspace {
  /** The time of the request being executed. */
  nowMs = 0;
  /** Set when a read met an expired key. Only an ordered request may decide that, so the read's result is void. */
  undecided = false;
  items: ByteMap;
  expiringKeys = 0;

  private readonly disposal = new Disposal();
  private frozen: FrozenView | undefined = undefined;
  private ordered = false;
  private orderedMs = 0;
  private version = 0;
  private expiredKeys = 0;
  private hits = 0;
  private misses = 0;

  constructor(
    private readonly watcher?: KeyspaceWatcher,
    private readonly heap = new Heap(new AddressSpace()),
  ) {
    this.items = this.newMap();
  }

  beginOrdered(timeMs: number): void {
    this.ordered = true;
    this.orderedMs = timeMs;
    this.nowMs = timeMs;
  }

  beginRead(timeMs: number): void {
    this.ordered = false;
    this.undecided = false;
    this.nowMs = Math.max(timeMs, this.orderedMs);
  }

  find(key: Slice): Item | undefined {
    const item = this.items.find(key);
    if (!item || !isExpired(item, this.nowMs)) return item;
    if (this.ordered) {
      this.remove(key, item);
      this.expiredKeys++;
    } else {
      this.undecided = true;
    }
    return undefined;
  }

  /** `find` for a client that asked for the value: it counts, and warms the fast path. */
  fetch(key: Slice): Item | undefined {
    const item = this.find(key);
    if (item) this.hits++;
    else if (this.ordered || !this.undecided) this.misses++;
    if (item && !this.ordered) this.watcher?.wanted(item);
    return item;
  }

  /** Returns the item's version. */
  set(key: Slice, value: Slice, expiry: bigint = NEVER, flags = 0): number {
    const old = this.expiringKeys > 0 || this.frozen ? this.items.find(key) : undefined;
    if (old) this.beforeChange(key, old);
    const wasExpiring = old !== undefined && expires(old);
    const item = this.items.put(key, value);
    this.stamp(key, item, wasExpiring, expiry, flags);
    return this.version;
  }

  /** For the item that `find` has just returned. */
  setExpiry(key: Slice, item: Item, expiry: bigint): void {
    this.beforeChange(key, item);
    this.stamp(key, item, expires(item), expiry, flagsOf(item));
  }

  delete(key: Slice): boolean {
    const item = this.find(key);
    if (item) this.remove(key, item);
    return item !== undefined;
  }

  clear(): void {
    if (this.frozen?.items !== this.items) this.disposal.add(this.items);
    this.items = this.newMap();
    this.expiringKeys = 0;
    this.watcher?.cleared();
  }

  /** The first piece is | version (8) | time (8) |, and each of the others is a run of items. */
  *snapshot(): Generator<Slice> {
    const frozen = new FrozenView(this.items, this.version);
    this.frozen = frozen;
    try {
      yield new ByteQueue().f64(this.version).f64(this.orderedMs);
      yield* frozen.pieces();
    } finally {
      this.frozen = undefined;
      if (frozen.items !== this.items) this.disposal.add(frozen.items);
    }
  }

  restore(piece: Slice, index: number): void {
    if (index === 0) {
      this.clear();
      this.version = piece.takeF64();
      this.orderedMs = piece.takeF64();
    }
    while (piece.length > 0) if (expires(takeItem(piece, this.items))) this.expiringKeys++;
  }

  /** Call it regularly: it frees what `clear` left behind, and reclaims unmapped pages. */
  tick(): void {
    this.disposal.advance(DISPOSAL_STEPS_PER_TICK);
    this.heap.space.reclaim();
  }

  gauges(): KeyspaceGauges {
    const { expiringKeys, expiredKeys, hits, misses } = this;
    const { usedBytes, space } = this.heap;
    const { lazyShootdowns, syncShootdowns } = space;
    return {
      keys: this.items.size,
      expiringKeys,
      expiredKeys,
      hits,
      misses,
      usedBytes,
      lazyShootdowns,
      syncShootdowns,
    };
  }

  private stamp(key: Slice, item: Item, wasExpiring: boolean, expiry: bigint, flags: number): void {
    writeMeta(item, expiry, ++this.version, flags);
    this.expiringKeys += Number(expiry !== NEVER) - Number(wasExpiring);
    this.watcher?.changed(key);
  }

  private beforeChange(key: Slice, item: Item): void {
    if (this.frozen?.items === this.items) this.frozen.beforeChange(key, item);
  }

  private remove(key: Slice, item: Item): void {
    this.beforeChange(key, item);
    if (expires(item)) this.expiringKeys--;
    this.items.delete(key);
    this.watcher?.changed(key);
  }

  private newMap(): ByteMap {
    return new ByteMap(this.heap, { metaBytes: ITEM_META_BYTES });
  }
}
