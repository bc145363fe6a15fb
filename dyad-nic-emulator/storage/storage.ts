import type { CoreSetup } from '../consensus.js';

export interface StorageEvents {
  viewPersisted(view: number): void;
  logPersisted(op: number): void;
}

/** Keeps a replica's view and log. It reads the entries from the log in memory, which the core changes. */
export interface Storage {
  /** What was there at the start. */
  readonly restored: Pick<CoreSetup, 'disk' | 'view' | 'log' | 'commit' | 'damaged'>;
  /** Why nothing can be stored at the moment. */
  readonly failure: string | undefined;

  start(events: StorageEvents): void;
  persistView(view: number): void;
  persistLog(fromOp: number): void;
  /** Ends a turn: starts storing what it asked for. */
  flush(appliedOp: number): void;
  tick(): void;
}
