import { ByteQueue, limits, Slice } from '../base/index.js';
import { AddressSpace, ByteMap, Disposal, Heap, type MapRecord } from '../latr-vm/index.js';

const DISPOSAL_STEPS_PER_TICK = 4;

export interface DataMapOptions {
  /** Bytes of each record that are the application's, as in a ByteMap. */
  metaBytes?: number;
  /** A bound on the whole heap's use. */
  bytesMax?: number;
  /** By default it has one of its own. */
  heap?: Heap | undefined;
}

/**
 * The data that handlers answer from (§3.2.5): a bounded cache in latr-vm memory. When it is full, a clock hand
 * evicts the records that were not found since the hand last came by.
 */
export class DataMap {
  readonly heap: Heap;
  evictions = 0;
  private map: ByteMap;
  private readonly disposal = new Disposal();
  private readonly bytesMax: number;
  /** One byte after the application's meta bytes says whether the record was found lately. */
  private readonly foundAt: number;
  private hand = 0;
  private readonly victims = new ByteQueue();
  private readonly victim = new Slice();

  constructor({ metaBytes = 0, bytesMax = limits.dataMapBytesMax, heap }: DataMapOptions = {}) {
    this.heap = heap ?? new Heap(new AddressSpace());
    this.bytesMax = bytesMax;
    this.foundAt = metaBytes;
    this.map = this.newMap();
  }

  get size(): number {
    return this.map.size;
  }

  find(key: Slice): MapRecord | undefined {
    const record = this.map.find(key);
    // Tested first, so that a hot record's cache line stays clean.
    if (record?.view.getUint8(record.metaAt + this.foundAt) === 0) this.mark(record, 1);
    return record;
  }

  /** Adds or replaces a record; the caller sets its meta bytes. */
  put(key: Slice, value: Slice): MapRecord {
    const roomFrom = this.bytesMax - key.length - value.length;
    if (this.heap.usedBytes > roomFrom) this.disposal.advance(DISPOSAL_STEPS_PER_TICK);
    while (this.heap.usedBytes > roomFrom && this.map.size > 0) this.evict();
    const record = this.map.put(key, value);
    this.mark(record, 0);
    return record;
  }

  delete(key: Slice): boolean {
    return this.map.delete(key);
  }

  clear(): void {
    this.disposal.add(this.map);
    this.map = this.newMap();
    this.hand = 0;
  }

  /** Call it regularly: it frees what `clear` left behind, and reclaims unmapped pages. */
  tick(): void {
    this.disposal.advance(DISPOSAL_STEPS_PER_TICK);
    this.heap.space.reclaim();
  }

  private evict(): void {
    const { victims } = this;
    this.hand = this.map.scan(this.hand, (record) => {
      if (record.view.getUint8(record.metaAt + this.foundAt) === 0) record.appendKey(victims.u32(record.keyBytes));
      else this.mark(record, 0);
    });
    for (; victims.length > 0; this.evictions++) this.map.delete(victims.takeSized(this.victim));
    victims.clear();
  }

  private mark(record: MapRecord, found: 0 | 1): void {
    record.view.setUint8(record.metaAt + this.foundAt, found);
  }

  private newMap(): ByteMap {
    return new ByteMap(this.heap, { metaBytes: this.foundAt + 1 });
  }
}
