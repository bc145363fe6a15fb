import { ByteQueue, Fifo, Slice } from '../../../base/index.js';
import type { ByteMap } from '../../../latr-vm/index.js';
import { type Item, versionOf } from './item.js';
import { appendItem } from './item-codec.js';

const PIECE_BYTES = 384 * 1024;
/** Larger items are taken one at a time, so that no piece holds a thousand of them. */
const SMALL_ITEM_BYTES = 2048;

/**
 * The items as they were at one version, read while they go on changing. A scan takes those that are no newer than
 * that; one that is about to change before the scan has come to it is taken at once, out of turn.
 */
export class FrozenView {
  private cursor = 0;
  private scanned = false;
  /** Keys that the scan has passed and left for later. */
  private readonly large = new Set<string>();
  private readonly taken = new ByteQueue();
  private readonly full = new Fifo<Buffer>();
  private readonly key = new ByteQueue();

  constructor(
    readonly items: ByteMap,
    private readonly version: number,
  ) {}

  beforeChange(key: Slice, item: Item): void {
    if (versionOf(item) > this.version) return;
    const passed = this.scanned || this.items.isBehind(key, this.cursor);
    if (!passed || (this.large.size > 0 && this.large.delete(key.toString()))) this.take(item);
  }

  *pieces(): Generator<Slice> {
    const { full, taken, large } = this;
    while (!this.scanned || large.size > 0 || taken.length > 0 || full.length > 0) {
      if (full.length === 0) this.takeMore();
      while (full.length === 0 && large.size > 0) this.takeMore();
      yield new Slice(full.shift() ?? taken.drain());
    }
  }

  private take(item: Item): void {
    appendItem(item, this.taken);
    if (this.taken.length >= PIECE_BYTES) this.full.push(this.taken.drain());
  }

  private takeMore(): void {
    const { items, large, key } = this;
    const [name] = large;
    if (name !== undefined) {
      large.delete(name);
      key.clear();
      this.take(items.find(key.text(name)) as Item);
    } else if (!this.scanned) {
      this.cursor = items.scan(this.cursor, (item) => this.visit(item));
      this.scanned = this.cursor === 0;
    }
  }

  private visit(item: Item): void {
    if (versionOf(item) > this.version) return;
    if (item.valueBytes <= SMALL_ITEM_BYTES) {
      this.take(item);
      return;
    }
    this.key.clear();
    item.appendKey(this.key);
    this.large.add(this.key.toString());
  }
}
