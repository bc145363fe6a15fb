import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type ByteQueue, copyBytes, invariant, Slice, sameBytes } from '../base/index.js';
import {
  type Address,
  addressOf,
  GRANULE_SHIFT,
  PAGE_BYTES,
  PAGE_GRANULES,
  PAGE_SHIFT,
  pageOf,
  SEGMENT_FRAME_SHIFT,
  SEGMENT_FRAMES,
} from './layout.js';
import { States } from './states.js';

const TLB_ENTRIES = 8192;
/** Past this many pages, emptying the TLB is cheaper than looking for each. */
const FULL_FLUSH_PAGES = TLB_ENTRIES / 2;

/** What a thread needs to become a core of an address space. Send it with `port` in the transfer list. */
export interface CoreTicket {
  readonly id: number;
  readonly pageTable: SharedArrayBuffer;
  readonly states: SharedArrayBuffer;
  /** Delivers each segment of physical memory, in order, before any page is mapped to it. */
  readonly port?: MessagePort;
}

/** One thread's way into an address space: a direct-mapped software TLB in front of the shared page table. */
export class Core {
  /** The segment that holds the address last passed to `locate`. */
  segment = new Slice();
  readonly bit: number;

  /** Pairs of virtual page and frame. */
  private readonly tlb = new Int32Array(2 * TLB_ENTRIES);
  private readonly segments: Slice[] = [];
  private readonly pageTable: Int32Array;
  private readonly states: States;
  private readonly port: MessagePort | undefined;

  constructor(ticket: CoreTicket) {
    this.bit = 1 << ticket.id;
    this.pageTable = new Int32Array(ticket.pageTable);
    this.states = new States(ticket.states);
    this.port = ticket.port;
    this.wake();
  }

  /** Translates an address: sets `segment` and returns the offset in it, which holds to the end of the page. */
  locate(address: Address): number {
    const page = pageOf(address);
    const entry = (page & (TLB_ENTRIES - 1)) << 1;
    const frame = this.tlb[entry] === page ? this.tlb[entry + 1] : this.walk(page, entry);
    this.segment = this.segments[frame >> SEGMENT_FRAME_SHIFT];
    return ((frame & (SEGMENT_FRAMES - 1)) << PAGE_SHIFT) | ((address & (PAGE_GRANULES - 1)) << GRANULE_SHIFT);
  }

  /** Appends to `out` the `length` bytes that begin `offset` bytes after `address`. */
  read(address: Address, offset: number, length: number, out: ByteQueue): void {
    const target = out.extend(length);
    for (let done = 0; done < length; ) {
      const at = this.locateByte(address, offset + done);
      const step = stepWithinPage(at, length - done);
      copyBytes(this.segment, at, out, target + done, step);
      done += step;
    }
  }

  write(address: Address, offset: number, source: Slice): void {
    for (let done = 0; done < source.length; ) {
      const at = this.locateByte(address, offset + done);
      const step = stepWithinPage(at, source.length - done);
      copyBytes(source, source.start + done, this.segment, at, step);
      done += step;
    }
  }

  matches(address: Address, offset: number, expected: Slice): boolean {
    for (let done = 0; done < expected.length; ) {
      const at = this.locateByte(address, offset + done);
      const step = stepWithinPage(at, expected.length - done);
      if (!sameBytes(expected, expected.start + done, this.segment, at, step)) return false;
      done += step;
    }
    return true;
  }

  /** Drops the translations that other cores have unmapped. Call it between batches, holding no located offset. */
  sweep(): void {
    this.states.sweep(this.bit, this.invalidate);
  }

  /** Promises to touch no memory until `wake`, so that no reclamation waits for this core. */
  idle(): void {
    this.states.setRunning(this.bit, false);
  }

  wake(): void {
    // Running first: an unmap either sees this core and addresses it, or has cleared its entries before any walk.
    this.states.setRunning(this.bit, true);
    // A state left over from before the sleep may be recycled at any moment, so leave it before the flush, not after.
    this.sweep();
    this.tlb.fill(-1);
  }

  readonly invalidate = (firstPage: number, pageCount: number): void => {
    if (pageCount > FULL_FLUSH_PAGES) {
      this.tlb.fill(-1);
      return;
    }
    for (let page = firstPage; page < firstPage + pageCount; page++) {
      const entry = (page & (TLB_ENTRIES - 1)) << 1;
      if (this.tlb[entry] === page) this.tlb[entry] = -1;
    }
  };

  addSegment(memory: SharedArrayBuffer): void {
    this.segments.push(new Slice(Buffer.from(memory)));
  }

  private locateByte(address: Address, offset: number): number {
    return this.locate(address + (offset >> GRANULE_SHIFT)) + (offset & ((1 << GRANULE_SHIFT) - 1));
  }

  private walk(page: number, entry: number): number {
    const frame = Atomics.load(this.pageTable, page);
    if (frame === 0) throw new RangeError(`segmentation fault: address ${addressOf(page)} is not mapped`);
    while (frame >> SEGMENT_FRAME_SHIFT >= this.segments.length) {
      const delivery = this.port && receiveMessageOnPort(this.port);
      invariant(delivery, 'a segment is announced before it is mapped');
      this.addSegment(delivery.message);
    }
    this.tlb[entry] = page;
    this.tlb[entry + 1] = frame;
    return frame;
  }
}

function stepWithinPage(at: number, wanted: number): number {
  return Math.min(wanted, PAGE_BYTES - (at & (PAGE_BYTES - 1)));
}
