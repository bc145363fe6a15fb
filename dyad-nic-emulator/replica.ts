import type { Slice } from '../base/index.js';
import type { Flow } from '../xps-runtime/index.js';
import type { Role } from './consensus.js';

/** What may be done with a read now. */
export const Admission = {
  /** The NIC's copy of the state is current for this read: answer from it, or pass the read on. */
  LOCAL: 0,
  /** Pass it on. */
  PASS: 1,
  /** Return WAIT; the flow is woken when that may have changed. */
  WAIT: 2,
} as const;

export type Admission = (typeof Admission)[keyof typeof Admission];

/**
 * One client connection's way to the state machine. It keeps the connection's requests in order and linearizable.
 * A handler asks `admitRead` or `admitWrite` about its current message; if it then passes that message, it calls
 * `read` or `write` with it, and the session answers the flow.
 */
export interface Session {
  /** Lets reads be answered from this replica's state as it is, possibly stale. */
  staleReads: boolean;
  /** Whether all requests passed so far are answered. */
  readonly idle: boolean;
  admitRead(): Admission;
  /** False means WAIT. */
  admitWrite(): boolean;
  read(tag: number, request: Slice): void;
  write(tag: number, request: Slice): void;
}

export interface ReplicaStatus {
  readonly id: number;
  readonly role: Role;
  readonly view: number;
  /** The leader's id, or -1. */
  readonly leader: number;
  readonly commit: number;
  readonly applied: number;
  readonly members: number;
  readonly durability: 'fsync' | 'memory' | 'none';
  readonly hostPid: number;
  /** Whether a request sent now can expect to be served. */
  readonly ready: boolean;
}

export interface Replica {
  session(flow: Flow): Session;
  status(): ReplicaStatus;
  stop(): Promise<void>;
}
