import { messageOf, Slice } from '../../base/index.js';
import type { Content, Message } from '../peers/messages.js';
import type { SnapshotReader, SnapshotStore } from '../storage/snapshot-store.js';
import type { NicContext } from './context.js';

const IDLE_MS_MAX = 3000;

export type Send = (to: number, content: Content) => void;

interface Loan {
  reader: SnapshotReader | undefined;
  usedMs: number;
  busy: boolean;
}

/** The giving side of a state transfer. Each peer has the file open for itself, so a newer snapshot does not disturb it. */
export class SnapshotSource {
  private readonly loans = new Map<number, Loan>();

  constructor(
    private readonly nic: NicContext,
    private readonly snapshots: SnapshotStore,
    private readonly send: Send,
    private readonly onUnreadable: () => void,
  ) {}

  get active(): boolean {
    return this.loans.size > 0;
  }

  onGetSnapshot({ from, id, position }: Message<'getSnapshot'>): void {
    const loan = this.loans.get(from) ?? { reader: undefined, usedMs: 0, busy: false };
    if (loan.busy || !this.snapshots.latest || (id !== 0 && id !== loan.reader?.header.id)) return;
    this.loans.set(from, loan);
    loan.usedMs = this.nic.environment.monotonicMs();
    void this.sendFrame(from, loan, position);
  }

  tick(): void {
    for (const [peer, loan] of this.loans) {
      if (!loan.busy && this.nic.environment.monotonicMs() - loan.usedMs > IDLE_MS_MAX) this.end(peer, loan);
    }
  }

  stop(): void {
    for (const [peer, loan] of this.loans) this.end(peer, loan);
  }

  private async sendFrame(to: number, loan: Loan, position: number): Promise<void> {
    loan.busy = true;
    try {
      if (!loan.reader || (position === 0 && loan.reader.header.id !== this.snapshots.latest?.id)) {
        await loan.reader?.close();
        loan.reader = await this.snapshots.open();
      }
      const { bytes, end, kind } = await loan.reader.frameAt(position);
      const { id } = loan.reader.header;
      this.send(to, { type: 'snapshotFrame', id, position, end, kind, body: new Slice(bytes) });
    } catch (error) {
      this.nic.environment.log.error({ cause: messageOf(error) }, 'cannot read the snapshot for a peer');
      this.end(to, loan);
      this.onUnreadable();
    }
    loan.busy = false;
  }

  private end(peer: number, loan: Loan): void {
    this.loans.delete(peer);
    loan.reader?.close().catch(() => {});
  }
}
