import { ByteQueue, type Slice } from '../../../base/index.js';
import { AddressSpace, ByteMap, Heap } from '../../../latr-vm/index.js';
import type { Gauges } from './gauges.js';
import { expires, flagsOf, ITEM_META_BYTES, type Item, isExpired, metaOf, NEVER } from './item.js';
import { appendItem, takeItem } from './item-codec.js';

const PIECE_BYTES = 256 * 1024;

/** Hears of what a copy of the keyspace needs in order to stay right. */
export interface KeyspaceWatcher {
  changed(key: Slice): void;
  cleared(): void;
  /** A read that the fast path could have answered found this item. */
  wanted(item: Item): void;
}

/** The keys of both protocols, in latr-vm memory. An item that it returns is valid until the next call. */
export class Keyspace {
  /** The time of the request being executed. */
  nowMs = 0;
  /** Set when a read met an expired key. Only an ordered request may decide that, so the read's result is void. */
  undecided = false;
  readonly items: ByteMap;
  expiringKeys = 0;

  private ordered = false;
  private orderedMs = 0;
  private version = 0;
  private expiredKeys = 0;
  private hits = 0;
  private misses = 0;

  constructor(
    private readonly watcher?: KeyspaceWatcher,
    heap = new Heap(new AddressSpace()),
  ) {
    this.items = new ByteMap(heap, { metaBytes: ITEM_META_BYTES });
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
    const old = this.expiringKeys > 0 ? this.items.find(key) : undefined;
    const wasExpiring = old !== undefined && expires(old);
    this.items.put(key, value, metaOf(expiry, ++this.version, flags));
    this.changed(key, wasExpiring, expiry !== NEVER);
    return this.version;
  }

  /** For the item that `find` has just returned. */
  setExpiry(key: Slice, item: Item, expiry: bigint): void {
    const wasExpiring = expires(item);
    this.items.setMeta(item, metaOf(expiry, ++this.version, flagsOf(item)));
    this.changed(key, wasExpiring, expiry !== NEVER);
  }

  delete(key: Slice): boolean {
    const item = this.find(key);
    if (item) this.remove(key, item);
    return item !== undefined;
  }

  clear(): void {
    this.items.clear();
    this.expiringKeys = 0;
    this.watcher?.cleared();
  }

  /** The first piece is | version (8) | time (8) |, and each of the others is a run of items. */
  *snapshot(): Generator<Slice> {
    const frozen = this.items.freeze();
    const piece = new ByteQueue(4 * PIECE_BYTES).f64(this.version).f64(this.orderedMs);
    const take = (item: Item): void => appendItem(item, piece);
    try {
      do {
        yield piece;
        piece.clear();
        while (piece.length < PIECE_BYTES && frozen.visitNext(take));
      } while (piece.length > 0);
    } finally {
      frozen.close();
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

  gauges(): Gauges {
    const { expiringKeys, expiredKeys, hits, misses } = this;
    const { heap, size } = this.items;
    return {
      keys: size,
      expiringKeys,
      expiredKeys,
      hits,
      misses,
      usedBytes: heap.usedBytes,
      ...heap.space.statistics(),
    };
  }

  private remove(key: Slice, item: Item): void {
    const wasExpiring = expires(item);
    this.items.delete(key);
    this.changed(key, wasExpiring, false);
  }

  private changed(key: Slice, wasExpiring: boolean, isExpiring: boolean): void {
    this.expiringKeys += Number(isExpiring) - Number(wasExpiring);
    this.watcher?.changed(key);
  }
}
