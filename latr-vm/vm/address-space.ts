import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Fifo, invariant, limits, TamedError } from '../base/index.js';
import { Core, type CoreTicket } from './core.js';
import { type Address, addressOf, CORES_MAX, PAGE_BYTES, PAGES_MAX, pageOf, SEGMENT_FRAMES } from './layout.js';
import { newSegment, populateAhead } from './segment.js';
import { STATES_MAX, States } from './states.js';
import { VirtualRanges } from './virtual-ranges.js';

/** An entry of the lazy-reclamation list: pages that are unmapped, but that some TLB may still hold. */
interface Unmapped {
  readonly slot: number;
  readonly firstPage: number;
  readonly frames: Int32Array;
}

/**
 * Paged virtual memory with lazy TLB shootdown (§4.3.2). The thread that creates it maps and unmaps; any attached
 * core may access it. Its invariant: neither a virtual page nor a frame is reused while a TLB may hold it.
 */
export class AddressSpace {
  /** The owning thread's core. */
  readonly core: Core;
  mappedPages = 0;
  /** Unmaps that returned without waiting for any other core. */
  lazyShootdowns = 0;
  /** Unmaps that found the ring full of active states and had to wait. */
  syncShootdowns = 0;

  private readonly tableMemory = new SharedArrayBuffer(4 * PAGES_MAX);
  private readonly pageTable = new Int32Array(this.tableMemory);
  private readonly states = new States();
  private readonly ranges = new VirtualRanges();
  private readonly lazyList = new Fifo<Unmapped>();
  private nextSlot = 0;

  private readonly segments: SharedArrayBuffer[] = [];
  private readonly freeFrames: number[] = [];
  private readonly framesMax: number;
  private framesTouched = 0;
  private readonly ports = new Map<number, MessagePort>();

  constructor(bytesMax: number = limits.heapBytesMax) {
    this.framesMax = Math.min(Math.floor(bytesMax / PAGE_BYTES), PAGES_MAX - 1);
    this.core = new Core({ id: 0, pageTable: this.tableMemory, states: this.states.memory });
  }

  /** Pages that are unmapped and wait for reclamation. */
  get lazyPages(): number {
    return this.framesTouched - this.freeFrames.length - this.mappedPages;
  }

  /** Maps `count` consecutive pages, of undefined content. Throws TAMED_OUT_OF_MEMORY and changes nothing if it cannot. */
  map(count: number): Address {
    if (this.freeFrames.length < count) this.reclaim();
    this.provideFrames(count);
    const firstPage = this.ranges.take(count);
    if (firstPage === 0) throw outOfMemory(`no run of ${count} free virtual pages`);
    for (let page = firstPage; page < firstPage + count; page++) {
      Atomics.store(this.pageTable, page, this.freeFrames.pop() as number);
    }
    this.mappedPages += count;
    return addressOf(firstPage);
  }

  /** Clears the page table entries and records a state. Other cores learn of it when they next sweep. */
  unmap(address: Address, count: number): void {
    const firstPage = pageOf(address);
    const frames = this.pageTable.slice(firstPage, firstPage + count);
    invariant(frames.length === count && !frames.includes(0), 'only mapped pages are unmapped');
    const slot = this.takeSlot();
    for (let page = firstPage; page < firstPage + count; page++) Atomics.store(this.pageTable, page, 0);
    this.mappedPages -= count;
    this.core.invalidate(firstPage, count);
    this.states.publish(slot, firstPage, count, this.core.bit);
    this.lazyList.push({ slot, firstPage, frames });
  }

  /**
   * Frees the pages of the states that every core has swept. The paper waits 2 ms instead, but a thread can be
   * descheduled or collecting garbage for far longer than that.
   */
  reclaim(): void {
    for (let next = this.lazyList.peek(); next && this.states.awaited(next.slot) === 0; next = this.lazyList.peek()) {
      this.lazyList.shift();
      this.states.retire(next.slot);
      this.ranges.give(next.firstPage, next.frames.length);
      for (const frame of next.frames) this.freeFrames.push(frame);
    }
  }

  /** Makes room for another thread, which passes the ticket to `new Core`. */
  attach(): Required<CoreTicket> {
    let id = 1;
    while (this.ports.has(id)) id++;
    if (id >= CORES_MAX) throw new TamedError('TAMED_BAD_OPTION', `an address space has at most ${CORES_MAX} cores`);
    const { port1, port2 } = new MessageChannel();
    this.ports.set(id, port1);
    for (const segment of this.segments) port1.postMessage(segment);
    return { id, pageTable: this.tableMemory, states: this.states.memory, port: port2 };
  }

  /** Forgets a core whose thread has ended, so that no state waits for it. */
  detach(id: number): void {
    this.states.setRunning(1 << id, false);
    this.ports.get(id)?.close();
    this.ports.delete(id);
  }

  private takeSlot(): number {
    const slot = this.nextSlot;
    this.nextSlot = (slot + 1) % STATES_MAX;
    if (this.lazyList.length === STATES_MAX) this.reclaim();
    if (this.lazyList.length < STATES_MAX) this.lazyShootdowns++;
    else this.syncShootdowns++;
    while (this.lazyList.length === STATES_MAX) {
      this.states.waitForSweep(slot);
      this.reclaim();
    }
    return slot;
  }

  private provideFrames(count: number): void {
    const missing = count - this.freeFrames.length;
    if (this.framesTouched + missing > this.framesMax) {
      throw outOfMemory(`the limit of ${this.framesMax * PAGE_BYTES} bytes is reached`);
    }
    while (this.freeFrames.length < count) {
      if (this.framesTouched + 1 >= this.segments.length * SEGMENT_FRAMES) this.addSegment();
      this.freeFrames.push(++this.framesTouched);
      populateAhead(this.segments[this.segments.length - 1], (this.framesTouched % SEGMENT_FRAMES) * PAGE_BYTES);
    }
  }

  private addSegment(): void {
    let segment: SharedArrayBuffer;
    try {
      segment = newSegment();
    } catch {
      throw outOfMemory('the system refused another segment');
    }
    this.segments.push(segment);
    this.core.addSegment(segment);
    for (const port of this.ports.values()) port.postMessage(segment);
  }
}

function outOfMemory(reason: string): TamedError {
  return new TamedError('TAMED_OUT_OF_MEMORY', `out of memory: ${reason}`);
}
