import { ByteQueue, Slice } from '../../base/index.js';
import { type Connect, type Link, ToHost, ToNic } from '../link/link.js';
import type { EntryLog } from '../log/entry-log.js';
import type { NicService } from '../state-machine.js';
import type { NicContext } from './context.js';
import { HostReads } from './host-reads.js';
import type { Proposals } from './proposals.js';

/** How much of the log the host is given before it has applied what it has. */
const WINDOW_BYTES = 2 * 1024 * 1024;
const HOST_TICK_MS = 100;
const RESTART_MS = 200;

export interface HostPortParts {
  readonly log: EntryLog;
  readonly incarnation: number;
  readonly service: NicService;
  readonly proposals: Proposals;
  readonly startHost: Connect;
}

/** The NIC's end of the link: feeds the host the committed log, in order, and acts on what comes back. */
export class HostPort {
  /** The highest op that a host of this NIC has applied. Its effects may have been seen. */
  appliedOp = 0;
  readonly reads: HostReads;

  private link: Link | undefined = undefined;
  private startedMs = Number.NEGATIVE_INFINITY;
  /** How far the present host has been fed, and has come. A new one starts from nothing. */
  private sentOp = 0;
  private hostOp = 0;
  private tickedMs = 0;
  private tickAnswered = true;
  private readonly frame = new ByteQueue();
  private readonly field = new Slice();

  constructor(
    private readonly nic: NicContext,
    private readonly parts: HostPortParts,
  ) {
    this.reads = new HostReads(nic);
  }

  get pid(): number {
    return this.link ? (this.link.pid ?? process.pid) : 0;
  }

  /** False while a new host is replaying what its predecessor had applied. */
  get current(): boolean {
    return this.link !== undefined && this.hostOp === this.appliedOp;
  }

  tick(): void {
    const { environment, core } = this.nic;
    const nowMs = environment.monotonicMs();
    if (!this.link && nowMs - this.startedMs >= RESTART_MS) this.start();
    this.reads.expire();
    if (!this.link || !this.tickAnswered || nowMs - this.tickedMs < HOST_TICK_MS) return;
    this.tickedMs = nowMs;
    this.tickAnswered = false;
    this.frame.u8(ToHost.TICK).f64(environment.wallMs());
    this.frame.u8(Number(core.role === 'leader' && this.current));
  }

  flush(): void {
    const { frame, link } = this;
    if (!link) return;
    const { log } = this.parts;
    const { commit } = this.nic.core;
    // Reads go ahead of the entries that became due in the same turn, but never to a host that lacks what was seen.
    if (this.sentOp >= this.appliedOp) this.reads.appendUnsent(frame);
    while (this.sentOp < commit && log.bytesBetween(this.hostOp, this.sentOp) < WINDOW_BYTES) {
      const { bytes, lastOp } = log.read(this.sentOp + 1, commit);
      frame.u8(ToHost.ENTRIES).sized(bytes);
      this.sentOp = lastOp;
    }
    if (frame.length > 0) link.send(frame);
    frame.clear();
  }

  stop(): void {
    const { link } = this;
    this.link = undefined;
    link?.close();
  }

  private start(): void {
    this.startedMs = this.nic.environment.monotonicMs();
    this.sentOp = 0;
    this.hostOp = 0;
    this.tickAnswered = true;
    this.reads.onNewHost();
    this.parts.service.forgetUpdates?.();
    this.frame.clear();
    this.frame.u8(ToHost.START).f64(this.parts.incarnation);
    const link: Link = this.parts.startHost({
      received: (frame) => this.link === link && this.onFrame(frame),
      drained: () => {},
      closed: () => this.link === link && this.onHostDied(),
    });
    this.link = link;
  }

  private onHostDied(): void {
    this.nic.environment.log.warn({ hostPid: this.pid }, 'the host process is gone; starting another');
    this.stop();
  }

  /** Nothing reaches a client or a peer before this returns, so the order within a frame does not matter. */
  private onFrame(frame: Slice): void {
    const { field, reads } = this;
    const { proposals, service } = this.parts;
    this.hostOp = frame.takeF64();
    this.tickAnswered = true;
    while (frame.length > 0) {
      const kind = frame.takeU8();
      if (kind === ToNic.REPLY) proposals.onReply(frame.takeF64(), frame.takeSized(field));
      else if (kind === ToNic.READ_REPLY) reads.onReply(frame.takeSized(field));
      else if (kind === ToNic.READ_DECLINED) reads.onReply(undefined);
      else if (kind === ToNic.REPLY_LOST) proposals.onReply(frame.takeF64(), undefined);
      else if (kind === ToNic.CHORE) proposals.add(undefined, frame.takeU32(), frame.takeSized(field));
      else if (kind === ToNic.UPDATES && frame.takeSized(field)) service.applyUpdates?.(field);
      else throw new RangeError(`unknown link record ${kind}`);
    }
    this.appliedOp = Math.max(this.appliedOp, this.hostOp);
    this.nic.core.applied(this.appliedOp);
    this.nic.wake();
  }
}
