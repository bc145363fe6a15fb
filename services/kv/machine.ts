import { ByteQueue, Slice, TamedError } from '../../base/index.js';
import type { Request, StateMachine } from '../../dyad-nic-emulator/index.js';
import type { Heap } from '../../latr-vm/index.js';
import { type Attempt, Waiters } from './blocking/waiters.js';
import { memcachedOf, protocolOf } from './protocols.js';
import { DataCall } from './redis/data-call.js';
import { executeRedis } from './redis/protocol.js';
import { Settings } from './redis/settings.js';
import { Keyspace } from './store/keyspace.js';
import type { MirrorFeed } from './store/mirror.js';
import { Reaper } from './store/reaper.js';
import { Restorer, snapshotOf } from './store/snapshot.js';
import { databaseOf, kindOf, Tag, tagFor } from './tags.js';

export interface MachineOptions {
  /** Whether other replicas, or a replay of the log, must arrive at the same state. */
  logged: boolean;
  /** Whether that log is on a disk, which CONFIG GET tells. */
  durable?: boolean;
  feed?: MirrorFeed;
  heap?: Heap;
  /** Takes the notices for this replica's blocked clients, if there is no feed to take them. */
  notify?: (notice: Slice) => void;
}

/** The kv service on the host. */
export class KvMachine implements StateMachine {
  readonly keyspace: Keyspace;
  private readonly settings: Settings;
  private readonly call: DataCall;
  private readonly waiters: Waiters;
  private readonly reaper: Reaper;
  private readonly restorer: Restorer;
  private ordered = false;

  constructor(private readonly options: MachineOptions) {
    const { feed, heap, durable = false, notify = (notice) => feed?.notify(notice) } = options;
    this.keyspace = new Keyspace(feed, heap);
    this.settings = new Settings(durable);
    this.call = new DataCall(this.keyspace, this.settings);
    this.waiters = new Waiters(this.keyspace, this.attempt, notify);
    this.reaper = new Reaper(this.keyspace);
    this.restorer = new Restorer(this.keyspace);
  }

  apply(request: Request, reply: ByteQueue): void {
    const kind = kindOf(request.tag);
    this.ordered = true;
    this.keyspace.beginOrdered(request.timeMs, request.seed);
    this.call.seed = request.seed;
    if (kind === Tag.BLOCKING) this.waiters.apply(request);
    else this.execute(request.tag, request.bytes, reply);
    this.waiters.serve(request);
  }

  read(request: Request, reply: ByteQueue): boolean {
    this.ordered = false;
    this.keyspace.beginRead(request.timeMs);
    this.execute(request.tag, request.bytes, reply);
    return !this.keyspace.undecided;
  }

  /** The first piece begins with the settings and the waiters, as sized JSON. */
  snapshot(): Iterable<Slice> {
    const json = JSON.stringify({ settings: this.settings.save(), waiters: this.waiters.save() });
    return snapshotOf(this.keyspace, new ByteQueue().sized(Slice.of(json)));
  }

  restore(piece: Slice, index: number): void {
    if (index > 0) {
      this.restorer.take(piece);
      return;
    }
    const { settings, waiters } = JSON.parse(piece.takeSized(new Slice()).toString('utf8'));
    this.settings.restore(settings);
    this.waiters.restore(waiters);
    this.restorer.begin(piece);
  }

  tick(timeMs: number, order: ((tag: number, request: Slice) => void) | undefined): void {
    this.keyspace.tick();
    if (!order) return;
    for (const [index, database] of this.keyspace.databases.entries()) {
      const expired = database && this.reaper.search(index, timeMs);
      if (expired?.length) order(tagFor(Tag.REAP, index), expired);
    }
    const lapsed = this.waiters.lapsed(timeMs);
    if (lapsed) order(Tag.BLOCKING, lapsed);
  }

  takeUpdates(out: ByteQueue): void {
    this.options.feed?.takeUpdates(this.keyspace.gauges(), out);
  }

  private readonly attempt: Attempt = (tag, command, reply, mayTake) => {
    const { call } = this;
    call.mayTake = mayTake;
    call.blocked = undefined;
    this.execute(tag, command, reply);
    return call.blocked;
  };

  private execute(tag: number, bytes: Slice, reply: ByteQueue): void {
    const kind = kindOf(tag);
    const mark = reply.length;
    try {
      this.keyspace.select(databaseOf(tag));
      if (kind === Tag.RESP2 || kind === Tag.RESP3) executeRedis(this.call, kind === Tag.RESP3, bytes, reply);
      else if (kind === Tag.REAP) this.reaper.reap(bytes);
      else memcachedOf(kind).execute(bytes, this.keyspace, reply);
    } catch (error) {
      // Other replicas may well have the memory, or the page, so an error reply here would make this one diverge.
      if (this.ordered && this.options.logged && error instanceof TamedError) throw error;
      reply.truncate(mark);
      if (kind !== Tag.REAP) protocolOf(tag).fail(bytes, error, reply);
    }
  }
}
