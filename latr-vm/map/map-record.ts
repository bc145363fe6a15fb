/*
 * One key and its value, as a single heap object:
 *
 *   | key length (4) | value length (4) | meta | key | value |
 *
 * The lengths and the meta bytes always lie in the object's first page.
 */
import type { ByteQueue, Slice } from '../base/index.js';
import type { Core } from './core.js';
import { type Address, PAGE_BYTES } from './layout.js';

const LENGTHS_BYTES = 8;
const CACHE_LINE_BYTES = 64;

/** A map's cursor on one of its records. It is valid until the next call on that map. */
export class MapRecord {
  address: Address = 0;
  keyBytes = 0;
  valueBytes = 0;
  /** The record's meta bytes, which are its owner's to read and write, begin at `metaAt` in this view. */
  view: DataView = new DataView(new ArrayBuffer(0));
  metaAt = 0;
  /** Of no use but to keep the compiler from dropping the loads that make it. */
  prefetched = 0;
  private readonly keyOffset: number;

  constructor(
    private readonly core: Core,
    metaBytes: number,
  ) {
    this.keyOffset = LENGTHS_BYTES + metaBytes;
  }

  /** The size of the heap object. */
  get bytes(): number {
    return this.bytesFor(this.keyBytes, this.valueBytes);
  }

  bytesFor(keyBytes: number, valueBytes: number): number {
    return this.keyOffset + keyBytes + valueBytes;
  }

  appendKey(out: ByteQueue): void {
    this.core.read(this.address, this.keyOffset, this.keyBytes, out);
  }

  appendValue(out: ByteQueue): void {
    this.core.read(this.address, this.keyOffset + this.keyBytes, this.valueBytes, out);
  }

  hasKey(key: Slice): boolean {
    return this.keyBytes === key.length && this.core.matches(this.address, this.keyOffset, key);
  }

  moveTo(address: Address): this {
    const at = this.core.locate(address);
    const { view } = this.core.segment;
    // Loads that do not depend on the lengths start with them, so the record's cache lines all arrive together.
    const lastAt = at | (PAGE_BYTES - 1);
    this.prefetched =
      view.getUint8(Math.min(at + CACHE_LINE_BYTES, lastAt)) |
      view.getUint8(Math.min(at + 2 * CACHE_LINE_BYTES, lastAt)) |
      view.getUint8(Math.min(at + 3 * CACHE_LINE_BYTES, lastAt));
    this.address = address;
    this.view = view;
    this.keyBytes = view.getInt32(at, true);
    this.valueBytes = view.getInt32(at + 4, true);
    this.metaAt = at + LENGTHS_BYTES;
    return this;
  }

  /** Fills a fresh heap object, all but its meta bytes, and moves to it. */
  create(address: Address, key: Slice, value: Slice): this {
    const at = this.core.locate(address);
    const { view } = this.core.segment;
    view.setInt32(at, key.length, true);
    view.setInt32(at + 4, value.length, true);
    this.core.write(address, this.keyOffset, key);
    this.core.write(address, this.keyOffset + key.length, value);
    return this.moveTo(address);
  }
}
