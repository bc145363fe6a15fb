import { createRequire } from 'node:module';
import { Slice } from '../../base/index.js';
import { SEGMENT_BYTES } from './layout.js';

interface PagesAddon {
  preferHugePages(bytes: Buffer): void;
  populateSoon(bytes: Buffer): void;
  release(bytes: Buffer): void;
}

function loadAddon(): PagesAddon | undefined {
  try {
    return createRequire(import.meta.url)('#pages-addon');
  } catch {
    return undefined;
  }
}

/** Without it the system gets no advice, and memory goes back to it only as whole segments are collected. */
export const pagesAddon = loadAddon();

/** A piece of physical memory, as bytes and as words for atomic access. */
export interface Segment {
  readonly memory: SharedArrayBuffer;
  readonly bytes: Slice;
  readonly words: Int32Array;
}

export function segmentOver(memory: SharedArrayBuffer): Segment {
  return { memory, bytes: new Slice(Buffer.from(memory)), words: new Int32Array(memory) };
}

/** Lookups land all over a segment, so on small pages most would miss the hardware's TLB too. */
export function newSegment(): Segment {
  const segment = segmentOver(new SharedArrayBuffer(SEGMENT_BYTES));
  pagesAddon?.preferHugePages(segment.bytes.bytes);
  return segment;
}
