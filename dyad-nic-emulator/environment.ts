import { randomInt } from 'node:crypto';
import type { Logger } from '../base/index.js';

/** Time, chance and scheduling: with the disk, the network and the link, all that a simulation has to replace. */
export interface Environment {
  readonly log: Logger;
  monotonicMs(): number;
  wallMs(): number;
  /** A random integer from 1 to 2^48 - 1. */
  randomId(): number;
  /** Runs the task after the I/O events that are ready now. */
  defer(task: () => void): void;
  /** Ends the process, for a fault that only a fresh start can mend. */
  fail(error: Error): void;
}

export function realEnvironment(log: Logger): Environment {
  return {
    log,
    monotonicMs: () => performance.now(),
    wallMs: Date.now,
    randomId: () => randomInt(1, 2 ** 48),
    defer: (task) => void setImmediate(task),
    fail: (error) =>
      process.nextTick(() => {
        throw error;
      }),
  };
}
