import { Fifo, limits } from '../../base/index.js';
import { timing } from '../consensus.js';
import type { Entry } from '../log/entry.js';
import { draftMembership, isVoter, type Member, reachedByQuorum } from '../log/membership.js';
import { OriginTable } from '../log/origin-table.js';
import type { Message } from '../peers/messages.js';
import { Backup, type Round } from './backup.js';
import type { ReplicaState } from './state.js';

/** A leader that a quorum has not answered for this long resigns, or a one-way partition could keep it for good. */
const SILENCE_MS_MAX = 2 * timing.leaseMs;
/** A member that is no further behind than this may vote. */
const CAUGHT_UP_BYTES = 1024 * 1024;

interface PendingRead {
  readonly from: number;
  readonly incarnation: number;
  readonly id: number;
  /** The first round to start after the read arrived. */
  readonly round: number;
}

/** The normal case on the leader (Figure 5.3), for the length of one view. */
export class Leader {
  /** Until this monotonic time no other replica can become leader; -Infinity while this one may not serve reads. */
  leaseEndMs = Number.NEGATIVE_INFINITY;

  private readonly firstOp: number;
  private readonly startMs: number;
  private readonly backups = new Map<number, Backup>();
  /** Keeps retransmitted batches out of the log. Repeats from earlier views get in, and are skipped by the hosts. */
  private readonly origins = new OriginTable();
  private readonly reads = new Fifo<PendingRead>();
  private round: Round;

  constructor(
    private readonly state: ReplicaState,
    first: Entry,
  ) {
    this.startMs = state.nowMs;
    this.round = { number: 1, startMs: state.nowMs };
    this.firstOp = state.log.lastOp + 1;
    this.append(first);
    this.trackMembers();
  }

  /** Until an entry of its own view is applied, a leader may lack writes that its predecessor acknowledged. */
  get ready(): boolean {
    return this.state.appliedOp >= this.firstOp;
  }

  get cutOff(): boolean {
    return this.state.nowMs - Math.max(this.startMs, this.confirmedSinceMs()) > SILENCE_MS_MAX;
  }

  /** The fit voter that is furthest along, if this leader is unfit and so should give way. */
  get successor(): Backup | undefined {
    if (this.state.fit) return undefined;
    const { membership } = this.state.log;
    return [...this.backups.values()]
      .filter((backup) => backup.fit && this.isAlive(backup) && isVoter(membership, backup.id, backup.disk))
      .sort((a, b) => b.matchedOp - a.matchedOp)[0];
  }

  /** Gives a draft its place in the log. False if there is no room, or the log is being handed over. */
  order(draft: Entry): boolean {
    const { log, appliedOp } = this.state;
    if (this.successor || log.bytesBetween(appliedOp, log.lastOp) > limits.backlogBytesMax) return false;
    if (!this.origins.admit(draft)) return true;
    this.append(draft);
    const origin = this.backups.get(draft.origin);
    if (origin) origin.awaitedOp = log.lastOp;
    return true;
  }

  onPrepareOk(message: Message<'prepareOk'>): void {
    this.backups.get(message.from)?.onPrepareOk(message);
  }

  onGetState(message: Message<'getState'>): void {
    if (this.backups.get(message.from)?.onGetState(message, this.round.number + 1)) this.startRound();
  }

  onReadIndex(from: number, incarnation: number, id: number): void {
    if (this.reads.length < limits.pipelineDepthMax) {
      this.reads.push({ from, incarnation, id, round: this.round.number + 1 });
    }
  }

  tick(): void {
    if (this.state.nowMs - this.round.startMs >= timing.heartbeatMs - timing.tickMs / 2) this.startRound();
    this.reviewVoters();
  }

  flush(): void {
    const { state } = this;
    // Counting an earlier view's entry would be unsafe: a log with a later last view could still win and replace it.
    const agreedOp = this.reached(state.durableOp, (backup) => backup.matchedOp);
    if (agreedOp >= this.firstOp) state.commit = Math.max(state.commit, agreedOp);

    if (this.ready && state.setup.reads === 'lease') {
      this.leaseEndMs = this.confirmedSinceMs() + timing.leaseMs * (1 - timing.driftMargin);
    }
    this.serveReads();
    // Backups hear of what is applied, not of what is committed: if one of them acknowledged a write that the
    // leader's data map did not reflect yet, the leader's next hit would be stale.
    for (const backup of this.backups.values()) backup.flush(this.round, state.appliedOp);
  }

  private serveReads(): void {
    const { state, reads } = this;
    if (reads.length === 0 || !this.ready) return;
    const leased = state.nowMs < this.leaseEndMs;
    const confirmedRound = this.reached(Number.POSITIVE_INFINITY, (backup) => backup.round.number);
    for (let read = reads.peek(); read && (leased || read.round <= confirmedRound); read = reads.peek()) {
      reads.shift();
      const { from, incarnation, id } = read;
      const op = state.appliedOp;
      const backup = this.backups.get(from);
      if (backup) backup.awaitedOp = Math.max(backup.awaitedOp, op);
      if (from === state.id) state.effects.readIndexKnown(id, op);
      else if (backup) state.send(from, { type: 'readIndexOk', incarnation, id, op });
    }
    if ((reads.peek()?.round ?? 0) > this.round.number) this.startRound();
  }

  /**
   * Takes the vote from a member that has lost its disk, and gives it to one that has caught up. One change at a
   * time, each after the last is committed in this view, so that any two quorums in use overlap.
   */
  private reviewVoters(): void {
    const { log, commit } = this.state;
    if (commit < Math.max(this.firstOp, log.membershipOp)) return;
    for (const member of log.membership.members) {
      const disk = this.deservedDisk(member);
      if (disk === member.disk) continue;
      const members = log.membership.members.map((other) => (other === member ? { ...member, disk } : other));
      this.append(draftMembership({ ...log.membership, members }));
      return;
    }
  }

  private deservedDisk(member: Member): number {
    const backup = this.backups.get(member.id);
    if (!backup || backup.disk === 0 || backup.disk === member.disk) return member.disk;
    if (member.disk !== 0) return 0;
    const { log, commit } = this.state;
    const caughtUp =
      backup.matchedOp >= log.membershipOp && log.bytesBetween(backup.matchedOp, commit) < CAUGHT_UP_BYTES;
    return caughtUp && this.isAlive(backup) ? backup.disk : 0;
  }

  private trackMembers(): void {
    const { others, log } = this.state;
    for (const id of others) {
      if (!this.backups.has(id)) this.backups.set(id, new Backup(this.state, id, log.lastOp - 1));
    }
  }

  private append(draft: Entry): void {
    const { log, view, now } = this.state;
    draft.stamp(view, log.lastOp + 1, Math.max(now.wallMs, log.lastTimeMs));
    this.state.append(draft);
  }

  private startRound(): void {
    this.round = { number: this.round.number + 1, startMs: this.state.nowMs };
  }

  /** When the newest round that a quorum has answered was started, which is before any of them made its grant. */
  private confirmedSinceMs(): number {
    return this.reached(Number.POSITIVE_INFINITY, (backup) => backup.round.startMs);
  }

  private isAlive(backup: Backup): boolean {
    return this.state.nowMs - backup.round.startMs < timing.leaseMs;
  }

  private reached(own: number, of: (backup: Backup) => number): number {
    return reachedByQuorum(this.state.log.membership, ({ id, disk }) => {
      if (id === this.state.id) return own;
      const backup = this.backups.get(id);
      return backup?.disk === disk ? of(backup) : Number.NEGATIVE_INFINITY;
    });
  }
}
