import { limits, parseAddress, TamedError } from '../../base/index.js';
import type { EntryLog } from '../log/entry-log.js';
import type { MemberChange, Membership } from '../log/membership.js';
import { type NicContext, NO_QUORUM } from './context.js';

interface Update {
  readonly change: MemberChange;
  readonly deadlineMs: number;
  resolve(): void;
  reject(error: Error): void;
}

/** An operator's changes of the membership (`updateReplica` in Table 5.2), asked for until they are committed. */
export class MemberUpdates {
  private update: Update | undefined = undefined;

  constructor(
    private readonly nic: NicContext,
    private readonly log: EntryLog,
  ) {}

  async request(change: MemberChange): Promise<void> {
    if (change.address !== undefined) parseAddress(change.address);
    const obstacle = this.update ? 'another change is in progress' : findObstacle(this.log.membership, change);
    if (obstacle) throw new TamedError('TAMED_BAD_OPTION', obstacle);
    const deadlineMs = this.nic.environment.monotonicMs() + limits.requestTimeoutMs;
    await new Promise<void>((resolve, reject) => {
      this.update = { change, deadlineMs, resolve, reject };
    });
  }

  onRefused(id: number, reason: string): void {
    if (this.update?.change.id === id) this.finish(new TamedError('TAMED_NOT_APPLIED', reason));
  }

  tick(): void {
    const { update, log, nic } = this;
    if (!update) return;
    const now = nic.now();
    if (isDone(log.membershipAt(nic.core.commit), update.change)) this.finish();
    else if (now.monotonicMs >= update.deadlineMs) this.giveUp(NO_QUORUM);
    else if (!findObstacle(log.membership, update.change)) nic.core.updateReplica(update.change, now);
  }

  giveUp(reason: string): void {
    this.finish(new TamedError('TAMED_OUTCOME_UNKNOWN', `the change may or may not take effect: ${reason}`));
  }

  private finish(error?: Error): void {
    if (error) this.update?.reject(error);
    else this.update?.resolve();
    this.update = undefined;
  }
}

function isDone({ members }: Membership, { id, address }: MemberChange): boolean {
  return members.length > 0 && members.find((member) => member.id === id)?.address === address;
}

function findObstacle({ members }: Membership, { id, address }: MemberChange): string | undefined {
  if (members.length === 0) return 'this replica is not part of a cluster yet';
  if (members.some((member) => member.address === '')) return 'a standalone server has no members';
  const present = members.some((member) => member.id === id);
  if (address === undefined) {
    if (!present) return `there is no member ${id}`;
    return members.some((member) => member.id !== id && member.disk !== 0)
      ? undefined
      : 'the last voter cannot be removed';
  }
  if (!Number.isInteger(id) || id < 0 || id >= limits.replicasMax)
    return `an id is from 0 to ${limits.replicasMax - 1}`;
  if (present) return `there is a member ${id} already`;
  return members.some((member) => member.address === address)
    ? `a member has the address ${address} already`
    : undefined;
}
