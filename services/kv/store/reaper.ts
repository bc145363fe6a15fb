import { ByteQueue, Slice } from '../../../base/index.js';
import { isExpired } from './item.js';
import type { Keyspace } from './keyspace.js';

/** Each step looks at about a thousand keys. */
const STEPS_MIN = 2;
const STEPS_MAX = 32;
const REQUEST_BYTES = 1024 * 1024;
/** A step that finds this many expired keys is worth another. */
const WORTHWHILE_KEYS = 64;

/** Finds expired keys that nobody reads. It deletes nothing itself: the keys go through the log, like any write. */
export class Reaper {
  private cursor = 0;
  private scanned: unknown;
  private readonly found = new ByteQueue();
  private readonly key = new Slice();

  constructor(private readonly keyspace: Keyspace) {}

  /** Looks at the next part of the keyspace. Returns a request for `reap`, which may be empty. */
  search(nowMs: number): Slice {
    const { found } = this;
    const { items, expiringKeys } = this.keyspace;
    found.clear();
    if (items !== this.scanned) this.cursor = 0;
    this.scanned = items;
    for (let step = 1; expiringKeys > 0 && step <= STEPS_MAX && found.length < REQUEST_BYTES; step++) {
      let count = 0;
      this.cursor = items.scan(this.cursor, (item) => {
        if (!isExpired(item, nowMs) || found.length >= REQUEST_BYTES) return;
        item.appendKey(found.u32(item.keyBytes));
        count++;
      });
      if (this.cursor === 0 || (step >= STEPS_MIN && count < WORTHWHILE_KEYS)) break;
    }
    return found;
  }

  /** Finding a key in an ordered request deletes it if it is expired at that request's time, and only then. */
  reap(request: Slice): void {
    while (request.length > 0) this.keyspace.find(request.takeSized(this.key));
  }
}
