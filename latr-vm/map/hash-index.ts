/*
 * An extendible hash index from hashes to addresses. The top bits of a hash choose a table through the directory.
 * A table is one page of slots, probed linearly from the hash's low bits:
 *
 *   | hash (4) | address (4) |  x 2048        address 0 is an empty slot
 *
 * A table that fills up splits in two, so growth never moves more than one page of slots at a time.
 */
import type { Core } from './core.js';
import type { Heap } from './heap.js';
import { type Address, PAGE_BYTES } from './layout.js';

const SLOT_BYTES = 8;
const ADDRESS_AT = 4;
const SLOTS = PAGE_BYTES / SLOT_BYTES;
const SLOT_MASK = SLOTS - 1;
const SPLIT_COUNT = (SLOTS * 3) / 4;

/** One past the largest hash, taken as unsigned. */
export const HASH_END = 2 ** 32;

interface Table {
  readonly page: Address;
  /** How many top bits all of its hashes share. */
  readonly depth: number;
  count: number;
}

/** Where the last search stopped, so that it can go on or change that slot. */
class Probe {
  table!: Table;
  view: DataView = new DataView(new ArrayBuffer(0));
  base = 0;
  slot = 0;
  hash = 0;
}

export class HashIndex {
  private directory: Table[];
  private depth = 0;
  private readonly core: Core;
  private readonly probe = new Probe();

  constructor(private readonly heap: Heap) {
    this.core = heap.space.core;
    this.directory = [this.newTable(0)];
    this.probe.table = this.directory[0];
  }

  /** Returns the first address stored under `hash`, or 0. `next`, `replace` and `remove` go on from there. */
  first(hash: number): Address {
    this.aim(this.tableOf(hash), hash);
    return this.next();
  }

  next(): Address {
    const { probe } = this;
    const { view, base, hash } = probe;
    for (let slot = (probe.slot + 1) & SLOT_MASK; ; slot = (slot + 1) & SLOT_MASK) {
      const at = base + slot * SLOT_BYTES;
      const address = view.getInt32(at + ADDRESS_AT, true);
      if (address === 0 || view.getInt32(at, true) === hash) {
        probe.slot = slot;
        return address;
      }
    }
  }

  /** Makes sure that one more address fits under `hash`. Call it before `first`: a split moves slots. */
  makeRoom(hash: number): void {
    while (this.tableOf(hash).count >= SPLIT_COUNT) this.split(hash);
  }

  /** Stores an address in the slot where the probe stopped, whether empty or not. */
  replace(address: Address): void {
    const { view, base, slot, hash, table } = this.probe;
    const at = base + slot * SLOT_BYTES;
    if (view.getInt32(at + ADDRESS_AT, true) === 0) table.count++;
    view.setInt32(at, hash, true);
    view.setInt32(at + ADDRESS_AT, address, true);
  }

  /** Empties the slot where the probe stopped, and moves back the slots that a probe could no longer reach. */
  remove(): void {
    const { view, base, table } = this.probe;
    let hole = this.probe.slot;
    for (let slot = (hole + 1) & SLOT_MASK; ; slot = (slot + 1) & SLOT_MASK) {
      const at = base + slot * SLOT_BYTES;
      const address = view.getInt32(at + ADDRESS_AT, true);
      if (address === 0) break;
      const hash = view.getInt32(at, true);
      if (((slot - hash) & SLOT_MASK) < ((slot - hole) & SLOT_MASK)) continue;
      view.setInt32(base + hole * SLOT_BYTES, hash, true);
      view.setInt32(base + hole * SLOT_BYTES + ADDRESS_AT, address, true);
      hole = slot;
    }
    view.setInt32(base + hole * SLOT_BYTES + ADDRESS_AT, 0, true);
    table.count--;
  }

  /**
   * Visits the table whose hashes begin at `cursor`, and returns where the next begins, or HASH_END.
   * Tables only ever split, so a cursor stays the beginning of one. `visit` must not change the index.
   */
  visitTable(cursor: number, visit: (address: Address, hash: number) => void): number {
    const table = this.tableOf(cursor);
    const base = this.core.locate(table.page);
    const { view } = this.core.segment;
    for (let at = base; at < base + PAGE_BYTES; at += SLOT_BYTES) {
      const address = view.getInt32(at + ADDRESS_AT, true);
      if (address !== 0) visit(address, view.getInt32(at, true));
    }
    return cursor + HASH_END / 2 ** table.depth;
  }

  /** Frees the table at `cursor`, for an index that is being taken apart. */
  freeTable(cursor: number): void {
    this.heap.free(this.tableOf(cursor).page, PAGE_BYTES);
  }

  private tableOf(hash: number): Table {
    // In two steps, because a shift by 32 shifts by nothing.
    return this.directory[(hash >>> 1) >>> (31 - this.depth)];
  }

  private aim(table: Table, hash: number): void {
    const { probe } = this;
    probe.table = table;
    probe.base = this.core.locate(table.page);
    probe.view = this.core.segment.view;
    probe.hash = hash;
    probe.slot = (hash - 1) & SLOT_MASK;
  }

  private newTable(depth: number): Table {
    const page = this.heap.allocate(PAGE_BYTES);
    const base = this.core.locate(page);
    this.core.segment.bytes.fill(0, base, base + PAGE_BYTES);
    return { page, depth, count: 0 };
  }

  private split(hash: number): void {
    const full = this.tableOf(hash);
    const halves = [this.newTable(full.depth + 1)];
    try {
      halves.push(this.newTable(full.depth + 1));
    } catch (error) {
      this.heap.free(halves[0].page, PAGE_BYTES);
      throw error;
    }
    this.visitTable(hash, (address, movedHash) => {
      this.aim(halves[(movedHash >>> (31 - full.depth)) & 1], movedHash);
      while (this.next() !== 0);
      this.replace(address);
    });
    if (full.depth === this.depth) {
      this.directory = this.directory.flatMap((table) => [table, table]);
      this.depth++;
    }
    const span = 2 ** (this.depth - full.depth);
    const first = (hash >>> (32 - this.depth)) & -span;
    this.directory.fill(halves[0], first, first + span / 2).fill(halves[1], first + span / 2, first + span);
    this.heap.free(full.page, PAGE_BYTES);
  }
}
