/*
 * LATR states (§4.3.1): a ring in shared memory through which the core that unmaps pages tells the others.
 *
 *   word 0       the cores that are running: attached and not idle
 *   then 64 x    | core mask | first page | page count |
 *
 * A state is active while its mask is not empty. The mask is stored last and cleared bit by bit, all atomically,
 * so a core that finds its bit also finds the range, and the range is not rewritten until that bit is gone.
 */
export const STATES_MAX = 64;

const RUNNING = 0;
const STATE_WORDS = 3;
const FIRST_PAGE = 1;
const PAGE_COUNT = 2;

function maskWord(slot: number): number {
  return 1 + slot * STATE_WORDS;
}

export class States {
  private readonly words: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(4 * maskWord(STATES_MAX))) {
    this.words = new Int32Array(memory);
  }

  /** Asks every running core but `fromBit` to forget a range, whose page table entries are already cleared. */
  publish(slot: number, firstPage: number, pageCount: number, fromBit: number): void {
    const at = maskWord(slot);
    this.words[at + FIRST_PAGE] = firstPage;
    this.words[at + PAGE_COUNT] = pageCount;
    Atomics.store(this.words, at, Atomics.load(this.words, RUNNING) & ~fromBit);
  }

  /**
   * The cores that may still reach the state's pages. An idle core does not count even if its bit is set (it may
   * have gone idle while the state was being published): it holds no address, and flushes its TLB on waking.
   */
  awaited(slot: number): number {
    return Atomics.load(this.words, maskWord(slot)) & Atomics.load(this.words, RUNNING);
  }

  /** Blocks until a core leaves the state's mask, or a millisecond has passed. */
  waitForSweep(slot: number): void {
    const mask = Atomics.load(this.words, maskWord(slot));
    if (mask !== 0) Atomics.wait(this.words, maskWord(slot), mask, 1);
  }

  /** Hands each range addressed to a core to `invalidate`, then takes the core out of that state's mask. */
  sweep(coreBit: number, invalidate: (firstPage: number, pageCount: number) => void): void {
    for (let slot = 0; slot < STATES_MAX; slot++) {
      const at = maskWord(slot);
      if ((Atomics.load(this.words, at) & coreBit) === 0) continue;
      invalidate(this.words[at + FIRST_PAGE], this.words[at + PAGE_COUNT]);
      Atomics.and(this.words, at, ~coreBit);
      Atomics.notify(this.words, at);
    }
  }

  /** Empties the mask of a state that waits for no one, before its slot is reused. */
  retire(slot: number): void {
    Atomics.store(this.words, maskWord(slot), 0);
  }

  setRunning(coreBit: number, running: boolean): void {
    if (running) Atomics.or(this.words, RUNNING, coreBit);
    else Atomics.and(this.words, RUNNING, ~coreBit);
  }
}
