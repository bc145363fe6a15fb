import type { ByteQueue, Slice } from '../../base/index.js';
import type { Refusal } from '../../dyad-nic-emulator/index.js';

/** How a wire protocol says no. Each method takes one whole request, which a handler has found well-formed. */
export interface Protocol {
  /** Replies to a request whose execution threw. */
  fail(request: Slice, error: unknown, reply: ByteQueue): void;
  /** Replies to a request that the cluster could not serve. */
  refuse(request: Slice, refusal: Refusal, reply: ByteQueue): void;
}

/** Begins with a word that clients can match. A read has no outcome to be unsure of, even if it was ordered. */
export function refusalText({ outcome, reason }: Refusal, writes: boolean): string {
  if (outcome === 'unknown' && writes) return `UNCERTAIN the write may or may not take effect: ${reason}`;
  return `TRYAGAIN the request was not applied: ${reason}`;
}
