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
    if (request.tag === Tag.REAP) this.reaper.reap(request.bytes);
    else this.execute(request, reply);
  }

  read(request: Request, reply: ByteQueue): boolean {
    this.keyspace.beginRead(request.timeMs);
    this.execute(request, reply);
    return !this.keyspace.undecided;
  }

  snapshot(): Iterable<Slice> {
    return this.keyspace.snapshot();
  }

  restore(piece: Slice, index: number): void {
    this.keyspace.restore(piece, index);
  }

  tick(timeMs: number, order: ((tag: number, request: Slice) => void) | undefined): void {
    this.keyspace.tick();
    if (!order) return;
    const expired = this.reaper.search(timeMs);
    if (expired.length > 0) order(Tag.REAP, expired);
  }

  takeUpdates(out: ByteQueue): void {
    this.options.feed?.takeUpdates(this.keyspace.gauges(), out);
  }

  private execute({ tag, bytes }: Request, reply: ByteQueue): void {
    const protocol = protocolOf(tag);
    const mark = reply.length;
    try {
      protocol.execute(bytes, this.keyspace, reply);
    } catch (error) {
      // Other replicas may well have the memory, so an error reply here would make this one diverge.
      if (this.options.logged && error instanceof TamedError && error.code === 'TAMED_OUT_OF_MEMORY') throw error;
      reply.truncate(mark);
      protocol.fail(bytes, error, reply);
    }
  }
}
