import type { Pool } from '../heap/pool.js';
import type { AddressSpace } from '../vm/address-space.js';
import type { Fork } from '../vm/fork.js';
import { addressOf } from '../vm/layout.js';
import { MapRecord } from './map-record.js';

/**
 * A map's records as a fork shows them, in the order of their addresses. So each page is read once, even from swap,
 * and a page that has been passed is no longer copied when the map writes to it.
 */
export class FrozenMap {
  private readonly record: MapRecord;
  private cursor = 0;

  constructor(
    private readonly space: AddressSpace,
    private readonly fork: Fork,
    private readonly pool: Pool,
    metaBytes: number,
  ) {
    this.record = new MapRecord(space.core, metaBytes);
  }

  /** Visits the records of the next page. Returns false when there are no more. */
  visitNext(visit: (record: MapRecord) => void): boolean {
    const { fork, pool, record } = this;
    const page = pool.nextPage(this.cursor, (candidate) => fork.has(candidate));
    if (page === 0) return false;
    this.space.balance();
    fork.enter(() => pool.visitPage(page, (address) => record.isLiveAt(address) && visit(record.moveTo(address))));
    this.cursor = page + pool.pagesAt(page);
    fork.drop(addressOf(page), this.cursor - page);
    return true;
  }
}
