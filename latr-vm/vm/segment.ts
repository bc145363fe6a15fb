import { createRequire } from 'node:module';
import { SEGMENT_BYTES } from './layout.js';

interface PagesAddon {
  preferHugePages(bytes: Buffer): void;
  populateSoon(bytes: Buffer): void;
}

function loadAddon(): PagesAddon | undefined {
  try {
    return createRequire(import.meta.url)('#pages-addon');
  } catch {
    return undefined;
  }
}

const addon = loadAddon();
const POPULATE_BYTES = 4 * 1024 * 1024;

/** The first touch of a huge page takes milliseconds, so another thread touches those that are about to be used. */
export function populateAhead(segment: SharedArrayBuffer, usedBytes: number): void {
  const start = usedBytes + POPULATE_BYTES;
  if (usedBytes % POPULATE_BYTES === 0 && start < SEGMENT_BYTES)
    addon?.populateSoon(Buffer.from(segment, start, POPULATE_BYTES));
}

/** A piece of physical memory. Lookups land all over it, so on small pages most would miss the hardware's TLB too. */
export function newSegment(): SharedArrayBuffer {
  const segment = new SharedArrayBuffer(SEGMENT_BYTES);
  addon?.preferHugePages(Buffer.from(segment));
  return segment;
}
