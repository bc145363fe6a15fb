import { crc32 } from 'node:zlib';
import { Fifo } from '../../base/index.js';
import { FRAME_MASK, MERGEABLE, PRESENT, SHARED } from '../vm/page-table.js';
import type { Pager } from '../vm/pager.js';
import type { PageRange } from '../vm/states.js';

const PAGES_PER_TICK = 256;
const OFFERS_MAX = 64 * 1024;
/** A table of fixed size, so it forgets: it finds the duplicates that are written within about a GiB of each other. */
const KNOWN_SLOTS = 64 * 1024;

/** Lets pages with the same bytes share a frame. It looks once at each page that was advised as mergeable. */
export class Deduplication {
  private readonly offers = new Fifo<{ page: number; readonly end: number }>();
  /** By checksum, a page that had it. */
  private readonly known = new Int32Array(KNOWN_SLOTS);

  constructor(private readonly pager: Pager) {}

  offer({ firstPage, pageCount }: PageRange): void {
    if (this.offers.length === OFFERS_MAX) this.offers.shift();
    this.offers.push({ page: firstPage, end: firstPage + pageCount });
  }

  tick(): void {
    if (this.offers.length > 0) this.pager.inOneShootdown((freed) => this.examineOffers(freed));
  }

  private examineOffers(freed: number[]): void {
    let looks = 0;
    for (let offer = this.offers.peek(); offer && looks++ < PAGES_PER_TICK; offer = this.offers.peek()) {
      if (offer.page < offer.end) this.examine(offer.page++, freed);
      else this.offers.shift();
    }
  }

  private examine(page: number, freed: number[]): void {
    const { table, swapper, sharedFrames } = this.pager;
    const bytes = this.bytesOf(page);
    if (!bytes || table[page] & SHARED) return;
    const slot = crc32(bytes) % KNOWN_SLOTS;
    const twin = this.known[slot];
    // A shared frame cannot be swapped out, so only a part of the resident ones may be.
    const mayShare = table[twin] & SHARED || sharedFrames < (swapper?.limitFrames ?? Number.POSITIVE_INFINITY) / 8;
    if (twin === page || !this.bytesOf(twin)?.equals(bytes)) this.known[slot] = page;
    else if (mayShare) this.pager.merge(page, twin, freed);
  }

  /** Since it was offered, the page may have been swapped out, or unmapped and mapped anew. */
  private bytesOf(page: number): Buffer | undefined {
    const entry = this.pager.table[page];
    return entry & PRESENT && entry & MERGEABLE ? this.pager.frames.bytesOf(entry & FRAME_MASK) : undefined;
  }
}
