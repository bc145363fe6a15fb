import { PAGES_MAX } from '../vm/layout.js';

/** Links by frame, for lists of which a frame is in at most one. */
export class FrameLinks {
  readonly next = new Int32Array(PAGES_MAX);
  readonly previous = new Int32Array(PAGES_MAX);
}

/** A doubly linked list of frames, oldest first. */
export class FrameList {
  oldest = 0;
  length = 0;
  private newest = 0;

  constructor(private readonly links: FrameLinks) {}

  *[Symbol.iterator](): Generator<number> {
    for (let frame = this.oldest; frame !== 0; frame = this.links.next[frame]) yield frame;
  }

  push(frame: number): void {
    const { next, previous } = this.links;
    next[frame] = 0;
    previous[frame] = this.newest;
    if (this.newest === 0) this.oldest = frame;
    else next[this.newest] = frame;
    this.newest = frame;
    this.length++;
  }

  remove(frame: number): void {
    const { next, previous } = this.links;
    if (previous[frame] === 0) this.oldest = next[frame];
    else next[previous[frame]] = next[frame];
    if (next[frame] === 0) this.newest = previous[frame];
    else previous[next[frame]] = previous[frame];
    this.length--;
  }
}
