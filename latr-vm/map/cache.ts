import { ByteQueue, Slice } from '../../base/index.js';
import type { Heap } from '../heap/heap.js';
import { ByteMap } from './byte-map.js';
import { MapReader, type ReaderTicket } from './map-reader.js';
import type { MapRecord } from './map-record.js';

const NO_META = new Slice();

export interface CacheOptions {
  bytesMax: number;
  /** Bytes of each record that are the application's, as in a ByteMap. */
  metaBytes?: number | undefined;
}

/**
 * A ByteMap with a bound. When it is full, a clock hand evicts the records that were not found since the hand last
 * came by; one byte after the application's meta bytes says whether they were. Its heap must have no swap.
 */
export class Cache {
  evictions = 0;
  readonly map: ByteMap;
  private readonly bytesMax: number;
  private readonly foundAt: number;
  private hand = 0;
  private readonly meta = new ByteQueue();
  private readonly victims = new ByteQueue();
  private readonly victim = new Slice();

  constructor(heap: Heap, { bytesMax, metaBytes = 0 }: CacheOptions) {
    this.bytesMax = bytesMax;
    this.foundAt = metaBytes;
    this.map = new ByteMap(heap, { metaBytes: metaBytes + 1 });
  }

  find(key: Slice): MapRecord | undefined {
    const record = this.map.find(key);
    // Tested first, so that a hot record's cache line stays clean.
    if (record && !this.wasFound(record)) this.mark(record, 1);
    return record;
  }

  put(key: Slice, value: Slice, meta: Slice = NO_META): MapRecord {
    while (this.map.liveBytes + key.length + value.length > this.bytesMax && this.map.size > 0) this.evict();
    this.meta.clear();
    return this.map.put(key, value, this.meta.append(meta).u8(0));
  }

  private evict(): void {
    const { victims } = this;
    this.hand = this.map.scan(this.hand, (record) => {
      if (this.wasFound(record)) this.mark(record, 0);
      else record.appendKey(victims.u32(record.keyBytes));
    });
    for (; victims.length > 0; this.evictions++) this.map.delete(victims.takeSized(this.victim));
    victims.clear();
  }

  private wasFound({ view, metaAt }: MapRecord): boolean {
    return view.getUint8(metaAt + this.foundAt) !== 0;
  }

  private mark({ view, metaAt }: MapRecord, found: 0 | 1): void {
    view.setUint8(metaAt + this.foundAt, found);
  }
}

/** A MapReader whose finds count for a Cache's eviction. */
export class CacheReader extends MapReader {
  private readonly foundAt: number;

  constructor(ticket: ReaderTicket) {
    super(ticket);
    this.foundAt = ticket.metaBytes - 1;
  }

  override find(key: Slice): MapRecord | 'absent' | 'unsure' {
    const found = super.find(key);
    if (typeof found !== 'string' && found.view.getUint8(this.foundAt) === 0) this.leaveHint(this.foundAt, 1);
    return found;
  }
}
