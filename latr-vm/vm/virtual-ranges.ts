import { PAGES_MAX } from './layout.js';

/** Finds runs of unused virtual pages. Single pages fill the lowest gaps; longer runs are sought round the space. */
export class VirtualRanges {
  private readonly used = new Uint8Array(PAGES_MAX).fill(1, 0, 1);
  private lowestFree = 1;
  private nextRun = 1;

  /** Returns the first page of the run, or 0 if there is no such run. */
  take(count: number): number {
    const first = count === 1 ? this.find(this.lowestFree, 1) : this.find(this.nextRun, count) || this.find(1, count);
    if (first === 0) return 0;
    this.used.fill(1, first, first + count);
    if (count === 1) this.lowestFree = first + 1;
    else this.nextRun = first + count;
    return first;
  }

  give(first: number, count: number): void {
    this.used.fill(0, first, first + count);
    this.lowestFree = Math.min(this.lowestFree, first);
  }

  private find(from: number, count: number): number {
    for (let first = this.used.indexOf(0, from); first > 0 && first + count <= PAGES_MAX; ) {
      let end = first + 1;
      while (end < first + count && this.used[end] === 0) end++;
      if (end === first + count) return first;
      first = this.used.indexOf(0, end);
    }
    return 0;
  }
}
