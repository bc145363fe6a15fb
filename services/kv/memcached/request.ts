import { type ByteQueue, Slice, VERSION } from '../../../base/index.js';
import type { Item } from '../store/item.js';

/** The release of memcached whose replies these are, then ours. */
export const MEMCACHED_VERSION = `1.6.18-tamed-${VERSION}`;

export type Storing = 'set' | 'add' | 'replace';

/**
 * "local" needs no keys: `appendLocalReply` answers it, and errors are of this kind too. "last" is the same, and then
 * the connection ends. "discard" is a piece of a value that was refused, and "reset" is not this protocol at all.
 */
export type Operation = 'get' | Storing | 'delete' | 'local' | 'last' | 'discard' | 'reset';

export type Outcome = 'stored' | 'deleted' | 'exists' | 'not-found';

/** What the text and binary protocols have in common: one request at a time, and how to reply to it. */
export abstract class MemcachedRequest {
  abstract readonly tag: number;
  operation: Operation = 'local';
  readonly key = new Slice();
  readonly value = new Slice();
  flags = 0;
  /** Seconds: 0 for never, up to 30 days from now, beyond that since 1970. */
  exptime = 0;
  /** The version that the item must have, if any. */
  cas: number | undefined = undefined;

  /** Bytes of a refused value that are still to come. Skipping them keeps the connection in step. */
  protected refusedBytes = 0;
  private discarding = false;

  get writes(): boolean {
    return this.operation !== 'get';
  }

  /** Returns the length of the request that `input` begins with, or 0 if more bytes are needed. */
  frame(input: Slice): number {
    this.discarding = this.refusedBytes > 0;
    if (!this.discarding) return this.frameRequest(input);
    const length = Math.min(this.refusedBytes, input.length);
    this.refusedBytes -= length;
    return length;
  }

  /** Fills in the fields from a whole request. */
  parse(message: Slice): this {
    this.cas = undefined;
    this.operation = this.discarding ? 'discard' : this.parseRequest(message);
    return this;
  }

  /** Moves `key` to a get's next key, if it has one. */
  nextKey(): boolean {
    return false;
  }

  /** Whether a get has only the one key. */
  get single(): boolean {
    return true;
  }

  protected abstract frameRequest(input: Slice): number;
  protected abstract parseRequest(message: Slice): Operation;

  /** A get's reply for the current key. */
  abstract appendItem(item: Item | undefined, out: ByteQueue): void;
  abstract appendEndOfItems(out: ByteQueue): void;
  abstract appendOutcome(outcome: Outcome, version: number, out: ByteQueue): void;
  abstract appendServerError(message: string, out: ByteQueue): void;
  abstract appendLocalReply(out: ByteQueue): void;
}
