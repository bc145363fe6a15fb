import type { Core, Mapping } from './core.js';
import { type Address, pageOf } from './layout.js';
import { DIRTY, FRAME_MASK, MAPPED, PRESENT, segmentationFault, touch } from './page-table.js';
import type { Pager } from './pager.js';
import type { PageRange } from './states.js';

/** The entry of a page that the fork still has in common with its parent. */
const INHERITED = 0;
/** The entry of a page that the fork does not have, whatever its parent does. */
const ABSENT = DIRTY;

/**
 * A read-only address space that shows its parent as it was. Making one copies nothing: a page is copied when the
 * parent first writes to it. The copy goes to the fork, so the parent's readers keep their frame and are not disturbed.
 */
export class Fork implements Mapping {
  tag = 0;
  generation = 0;

  constructor(
    private readonly pager: Pager,
    private readonly core: Core,
    private readonly parent: Mapping,
    /** All INHERITED. */
    readonly table: Int32Array,
    /** Pages from here on were never mapped before the fork. */
    readonly pageEnd: number,
    private readonly onClosed: (fork: Fork) => void,
  ) {}

  /** Switches the owning core to this address space for the length of a call. */
  enter<Result>(read: () => Result): Result {
    const left = this.core.switchTo(this);
    try {
      return read();
    } finally {
      this.core.switchTo(left);
    }
  }

  has(page: number): boolean {
    return page < this.pageEnd && ((this.table[page] || this.pager.table[page]) & MAPPED) !== 0;
  }

  holds({ firstPage, pageCount }: PageRange): boolean {
    return this.table.subarray(firstPage, firstPage + pageCount).some((entry) => entry & MAPPED);
  }

  /** Gives up pages that will not be read again, so that they are not copied, or not kept. */
  drop(address: Address, pageCount: number): void {
    const firstPage = pageOf(address);
    const freed: number[] = [];
    for (let page = firstPage; page < Math.min(firstPage + pageCount, this.pageEnd); page++) {
      this.pager.release(this.table[page], freed);
      this.table[page] = ABSENT;
    }
    const range = { firstPage, pageCount };
    // A frame that the parent unmapped may still be in its readers' TLBs.
    if (freed.length > 0) this.pager.freeWhen(this.pager.shootdowns.lazily(range), freed);
    else this.core.invalidate(firstPage, pageCount);
  }

  close(): void {
    this.drop(0, this.pageEnd);
    this.table.fill(INHERITED, 0, this.pageEnd);
    this.onClosed(this);
  }

  resolve(page: number, write: boolean): number {
    if (write || !this.has(page)) throw segmentationFault(page, write ? 'is read-only' : undefined);
    if (this.table[page] === INHERITED) return this.parent.resolve(page, false);
    const entry = touch(this.table, page);
    return entry & PRESENT ? entry : this.pager.bringIn(this.table, page, entry);
  }

  /** Whether the parent must let the fork have this page before it changes or loses it. */
  inherits(page: number): boolean {
    return page < this.pageEnd && this.table[page] === INHERITED;
  }

  preserve(page: number): void {
    this.pager.attach(this.table, page, this.pager.copyOf(this.parent.resolve(page, false) & FRAME_MASK));
    this.core.invalidate(page, 1);
  }

  /** The parent has mapped a page that was free. */
  exclude(page: number): void {
    if (this.inherits(page)) this.table[page] = ABSENT;
  }
}
