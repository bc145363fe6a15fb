import { BLOCK_FRAMES } from '../vm/frames.js';
import { PAGE_BYTES } from '../vm/layout.js';
import type { Pager } from '../vm/pager.js';

const MOVES_PER_TICK = 512;
const RELEASED_BLOCKS_PER_TICK = 32;
/** Free frames are left where they are until they are this many, and an eighth of those in use. */
const SLACK_FRAMES = 8 * BLOCK_FRAMES;

/** Compaction of physical memory: moves pages from the highest blocks into gaps, and returns emptied blocks. */
export class Defragmentation {
  movedPages = 0;

  constructor(private readonly pager: Pager) {}

  /** `alone` says that no other thread is attached. */
  tick(alone: boolean): void {
    const { frames } = this.pager;
    frames.trim(RELEASED_BLOCKS_PER_TICK, alone);
    if (frames.backedBytes / PAGE_BYTES - frames.used < Math.max(SLACK_FRAMES, frames.used / 8)) return;
    this.movedPages += this.pager.inOneShootdown((freed) => {
      for (const block of frames.usedBlocks())
        if (freed.length < MOVES_PER_TICK) this.vacate(block * BLOCK_FRAMES, freed);
    });
  }

  private vacate(firstFrame: number, freed: number[]): void {
    const { frames } = this.pager;
    const node = frames.nodeOf(firstFrame);
    for (let frame = firstFrame; frame < firstFrame + BLOCK_FRAMES; frame++) {
      if (frames.next(node) >= firstFrame) return;
      if (this.pager.pageOf(frame) !== 0) this.pager.move(frame, node, freed);
    }
  }
}
