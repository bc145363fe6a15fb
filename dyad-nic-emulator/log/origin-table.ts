import type { Entry } from './entry.js';

/** A batch of a NIC that has since restarted this many times is no longer on its way. */
const INCARNATIONS_PER_ORIGIN = 8;

export interface OriginRow {
  readonly origin: number;
  readonly incarnation: number;
  sequence: number;
}

/** Remembers each origin's last batch, so that its batches pass once each, and in the order it made them. */
export class OriginTable {
  constructor(readonly rows: OriginRow[] = []) {}

  lastSequenceOf(incarnation: number): number {
    return this.rows.find((row) => row.incarnation === incarnation)?.sequence ?? 0;
  }

  /** A batch may skip numbers only if its origin has stopped waiting for the ones in between. */
  admit(entry: Entry): boolean {
    const { origin, incarnation, sequence } = entry;
    let row: OriginRow | undefined;
    for (const known of this.rows) if (known.incarnation === incarnation && known.origin === origin) row = known;
    const last = row?.sequence ?? 0;
    if (sequence <= last || (sequence > last + 1 && !entry.oldest)) return false;
    if (row) row.sequence = sequence;
    else this.add({ origin, incarnation, sequence });
    return true;
  }

  private add(row: OriginRow): void {
    const earlier = this.rows.filter(({ origin }) => origin === row.origin);
    if (earlier.length === INCARNATIONS_PER_ORIGIN) this.rows.splice(this.rows.indexOf(earlier[0]), 1);
    this.rows.push(row);
  }
}
