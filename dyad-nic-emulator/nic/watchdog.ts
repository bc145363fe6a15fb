import { timing } from '../consensus.js';

const ALPHA = 0.8;
const ROUND_TRIPS_MAX = 5;
/** Five round trips are under a millisecond, and a garbage collection or one long command is not a death. */
export const WATCHDOG_FLOOR_MS = 2000;

/** Tells a dead host by its silence (§5.2.4). */
export class Watchdog {
  /** Equation 5.1. */
  roundTripMs = 0;
  /** How long the host has owed an answer. It is counted in ticks, so time in which the NIC did not run is not in it. */
  silentMs = 0;
  private excusedMs = 0;
  private askedMs: number | undefined = undefined;

  constructor(private readonly floorMs: number) {}

  get waiting(): boolean {
    return this.askedMs !== undefined;
  }

  get expired(): boolean {
    return this.silentMs > Math.max(this.floorMs, ROUND_TRIPS_MAX * this.roundTripMs);
  }

  asked(nowMs: number): void {
    this.askedMs ??= nowMs;
  }

  answered(nowMs: number): void {
    if (this.askedMs === undefined) return;
    this.roundTripMs = ALPHA * this.roundTripMs + (1 - ALPHA) * (nowMs - this.askedMs);
    this.askedMs = undefined;
    this.silentMs = 0;
  }

  /** The host has something huge to do, and its silence does not count for so long. */
  excuse(forMs: number): void {
    this.excusedMs = Math.max(this.excusedMs, forMs);
  }

  tick(): void {
    if (this.excusedMs > 0) this.excusedMs -= timing.tickMs;
    else if (this.waiting) this.silentMs += timing.tickMs;
  }
}
