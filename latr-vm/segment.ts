import { createRequire } from 'node:module';
import { SEGMENT_BYTES } from './layout.js';

interface PagesAddon {
  preferHugePages(bytes: Buffer): void;
}

function loadAddon(): PagesAddon | undefined {
  try {
    return createRequire(import.meta.url)('#pages-addon');
  } catch {
    return undefined;
  }
}

const addon = loadAddon();

/** A piece of physical memory. Lookups land all over it, so on small pages most would miss the hardware's TLB too. */
export function newSegment(): SharedArrayBuffer {
  const segment = new SharedArrayBuffer(SEGMENT_BYTES);
  addon?.preferHugePages(Buffer.from(segment));
  return segment;
}
