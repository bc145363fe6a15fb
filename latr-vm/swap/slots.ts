import { crc32 } from 'node:zlib';
import { messageOf, TamedError } from '../../base/index.js';
import { PAGES_MAX } from '../vm/layout.js';

export function swapFailure(cause: unknown): TamedError {
  return new TamedError('TAMED_SWAP_FAILED', `the swap device failed: ${messageOf(cause)}`);
}

/** Which slots of the device are in use, and the checksum of what each should hold. That stays in memory. */
export class Slots {
  private readonly checksums = new Uint32Array(PAGES_MAX);
  private readonly free: number[] = [];
  private last = 0;

  take(page: Buffer): number {
    if (this.free.length === 0 && this.last === PAGES_MAX - 1) throw new Error('all of its slots are in use');
    const slot = this.free.pop() ?? ++this.last;
    this.checksums[slot] = crc32(page);
    return slot;
  }

  give(slot: number): void {
    this.free.push(slot);
  }

  check(slot: number, page: Buffer): void {
    if (crc32(page) !== this.checksums[slot]) throw new Error(`the page in slot ${slot} has a wrong checksum`);
  }
}
