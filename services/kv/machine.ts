import { type ByteQueue, type Slice, TamedError } from '../../base/index.js';
import type { Request, StateMachine } from '../../dyad-nic-emulator/index.js';
import type { Heap } from '../../latr-vm/index.js';
import { protocolOf } from './protocols.js';
import { Keyspace } from './store/keyspace.js';
import type { MirrorFeed } from './store/mirror.js';
import { Reaper } from './store/reaper.js';
import { Tag } from './tags.js';

export interface MachineOptions {
  /** Whether other replicas, or a replay of the log, must arrive at the same state. */
  logged: boolean;
  feed?: MirrorFeed;
  heap?: Heap;
}

/** The kv service on the host. */
export class KvMachine implements StateMachine {
  readonly keyspace: Keyspace;
  private readonly reaper: Reaper;

  constructor(private readonly options: MachineOptions) {
    this.keyspace = new Keyspace(options.feed, options.heap);
    this.reaper = new Reaper(this.keyspace);
  }

  apply(request: Request, reply: ByteQueue): void {
    this.keyspace.beginOrdered(request.timeMs);
    const mark = reply.length;
    try {
      if (request.tag === Tag.REAP) this.reaper.reap(request.bytes);
      else protocolOf(request.tag).execute(request.bytes, this.keyspace, reply);
    } catch (error) {
      // Other replicas may well have the memory, or the page, so an error reply here would make this one diverge.
      if (this.options.logged && error instanceof TamedError) throw error;
      if (request.tag !== Tag.REAP) this.fail(request, error, reply, mark);
    }
  }

  read(request: Request, reply: ByteQueue): boolean {
    this.keyspace.beginRead(request.timeMs);
    const mark = reply.length;
    try {
      protocolOf(request.tag).execute(request.bytes, this.keyspace, reply);
    } catch (error) {
      this.fail(request, error, reply, mark);
    }
    return !this.keyspace.undecided;
  }

  snapshot(): Iterable<Slice> {
    return this.keyspace.snapshot();
  }

  restore(piece: Slice, index: number): void {
    this.keyspace.restore(piece, index);
  }

  tick(timeMs: number, order: ((tag: number, request: Slice) => void) | undefined): void {
    this.keyspace.items.tick();
    if (!order) return;
    const expired = this.reaper.search(timeMs);
    if (expired.length > 0) order(Tag.REAP, expired);
  }

  takeUpdates(out: ByteQueue): void {
    this.options.feed?.takeUpdates(this.keyspace.gauges(), out);
  }

  private fail({ tag, bytes }: Request, error: unknown, reply: ByteQueue, mark: number): void {
    reply.truncate(mark);
    protocolOf(tag).fail(bytes, error, reply);
  }
}
