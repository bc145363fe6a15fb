import { getRandomValues } from 'node:crypto';
import type { Slice } from '../base/index.js';
import { hashBytes } from './hash.js';
import { HASH_END, HashIndex } from './hash-index.js';
import type { Heap } from './heap.js';
import type { Address } from './layout.js';
import { MapRecord } from './map-record.js';

export interface ByteMapOptions {
  /** Bytes of each record that are left to the map's owner. */
  metaBytes?: number;
  /** The hash secret, two words; random by default. */
  secret?: Int32Array;
}

/** A map from bytes to bytes that lives in a heap. The garbage collector sees nothing of its keys and values. */
export class ByteMap {
  size = 0;
  private readonly index: HashIndex;
  private readonly record: MapRecord;
  private readonly secret: Int32Array;
  private disposedUpTo = 0;

  constructor(
    private readonly heap: Heap,
    options: ByteMapOptions = {},
  ) {
    this.index = new HashIndex(heap);
    this.record = new MapRecord(heap.space.core, options.metaBytes ?? 0);
    this.secret = options.secret ?? getRandomValues(new Int32Array(2));
  }

  find(key: Slice): MapRecord | undefined {
    return this.seek(key, hashBytes(key, this.secret)) === 0 ? undefined : this.record;
  }

  /** Adds or replaces a record; the caller sets its meta bytes. If memory runs out, it throws and the map is as it was. */
  put(key: Slice, value: Slice): MapRecord {
    const hash = hashBytes(key, this.secret);
    this.index.makeRoom(hash);
    const address = this.heap.allocate(this.record.bytesFor(key.length, value.length));
    if (this.seek(key, hash) === 0) this.size++;
    else this.heap.free(this.record.address, this.record.bytes);
    this.index.replace(address);
    return this.record.create(address, key, value);
  }

  delete(key: Slice): boolean {
    if (this.seek(key, hashBytes(key, this.secret)) === 0) return false;
    this.index.remove();
    this.heap.free(this.record.address, this.record.bytes);
    this.size--;
    return true;
  }

  /**
   * Visits about a thousand records and returns the cursor for the next call; 0 starts a scan and ends it.
   * A key that is present throughout is visited exactly once. Change the map between calls, not in `visit`.
   */
  scan(cursor: number, visit: (record: MapRecord) => void): number {
    return this.index.visitTable(cursor, (address) => visit(this.record.moveTo(address))) % HASH_END;
  }

  /** Whether a scan that has come to `cursor` has left this key behind. */
  isBehind(key: Slice, cursor: number): boolean {
    return hashBytes(key, this.secret) >>> 0 < cursor;
  }

  /** Frees a part of a map that is no longer used, so that freeing it never takes long. Returns true after the last. */
  disposeSome(): boolean {
    const cursor = this.disposedUpTo;
    this.disposedUpTo = this.scan(cursor, (record) => this.heap.free(record.address, record.bytes));
    this.index.freeTable(cursor);
    return this.disposedUpTo === 0;
  }

  private seek(key: Slice, hash: number): Address {
    let address = this.index.first(hash);
    while (address !== 0 && !this.record.moveTo(address).hasKey(key)) address = this.index.next();
    return address;
  }
}
