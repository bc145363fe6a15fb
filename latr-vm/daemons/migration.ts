import { FRAME_MASK, PRESENT, SHARED } from '../vm/page-table.js';
import type { Pager } from '../vm/pager.js';
import type { PageRange } from '../vm/states.js';

const SAMPLE_PAGES = 128;

/**
 * AutoNUMA with lazy sampling (§4.3.3). Each tick samples a range of pages: a state asks the first core that sweeps to
 * set their hints, and the next core to touch each page then notes its node. A page that was touched from the same
 * other node in two samples running moves there. The nodes are emulated, so no access is really faster for it.
 */
export class Migration {
  migratedPages = 0;
  private sampled: PageRange = { firstPage: 0, pageCount: 0 };
  /** By page, the hint of the sample before. */
  private readonly earlier: Uint8Array;

  /** With one node, `hints` is empty. */
  constructor(
    private readonly pager: Pager,
    private readonly hints: Uint8Array,
  ) {
    this.earlier = new Uint8Array(hints.length);
  }

  tick(pageEnd: number): void {
    if (this.hints.length === 0) return;
    this.migratedPages += this.pager.inOneShootdown((freed) => this.migrate(this.sampled, freed));
    let firstPage = this.sampled.firstPage + this.sampled.pageCount;
    while (firstPage < pageEnd && this.pager.table[firstPage] === 0) firstPage++;
    if (firstPage >= pageEnd) firstPage = 0;
    this.sampled = { firstPage, pageCount: Math.min(SAMPLE_PAGES, pageEnd - firstPage) };
    // Asking whether it is done sets the hints at once if no other core is running.
    this.pager.shootdowns.isDone(this.pager.shootdowns.lazily(this.sampled, true));
  }

  private migrate({ firstPage, pageCount }: PageRange, freed: number[]): void {
    const { table, frames } = this.pager;
    for (let page = firstPage; page < firstPage + pageCount; page++) {
      const hint = Atomics.exchange(this.hints, page, 0);
      if (hint === 0) continue;
      const steady = hint === this.earlier[page];
      this.earlier[page] = hint;
      const entry = Atomics.load(table, page);
      if (!steady || (entry & (PRESENT | SHARED)) !== PRESENT || frames.nodeOf(entry & FRAME_MASK) === hint - 1)
        continue;
      this.pager.move(entry & FRAME_MASK, hint - 1, freed);
    }
  }
}
