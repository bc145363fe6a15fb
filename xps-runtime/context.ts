import type { Flow, Handler } from './handler.js';
import type { Predicate } from './predicate.js';

export interface ContextOptions {
  predicate: Predicate;
  /** Makes the handler for a connection that the predicate matched. */
  open(flow: Flow): Handler;
  /** What a client is sent when it is turned away because there are too many connections. */
  tooManyConnections?: string;
}

/** A predicate bound to a handler (§3.2.1), with the counts of what that handler decided. */
export class Context {
  transmitted = 0;
  dropped = 0;
  passed = 0;
  resets = 0;
  connections = 0;
  connectionsAccepted = 0;
  connectionsRejected = 0;
  bytesReceived = 0;
  bytesSent = 0;

  constructor(readonly options: ContextOptions) {}
}
