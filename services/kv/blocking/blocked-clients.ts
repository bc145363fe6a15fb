import { ByteQueue, Fifo, Slice } from '../../../base/index.js';
import type { Replica, Session } from '../../../dyad-nic-emulator/index.js';
import { Tag } from '../tags.js';
import { Ask, Notice } from './messages.js';

const TIMER_MS_MAX = 2 ** 31 - 1;
const RETRY_MS = 200;

interface Wait {
  readonly run: Buffer;
  /** Gets the reply, or nothing if the wait was cancelled. It is called once. */
  finish: ((reply: Slice | undefined) => void) | undefined;
  cancelled: boolean;
  /** A RUN is on its way, so news that the waiter is gone is old. */
  rerunning: boolean;
  timer: NodeJS.Timeout | undefined;
}

/** The NIC's side of messages.ts. It has a session of its own, since a wait can outlive its connection. */
export class BlockedClients {
  private readonly waits = new Map<number, Wait>();
  private lastId = 0;
  private session: Session | undefined = undefined;
  /** The requests that are not answered yet. Their answers are empty unless they were refused. */
  private readonly asked = new Fifo<{ ask: number; id: number }>();
  /** Requests wait here while the replica has too many writes under way. */
  private readonly unsent = new Fifo<Buffer>();

  get count(): number {
    return this.waits.size;
  }

  attach(replica: Replica): void {
    const wake = (): void => queueMicrotask(() => this.sendAll());
    this.session = replica.session({ receivedBytes: 0, position: 0, answer: (reply) => this.onAnswer(reply), wake });
  }

  /** Returns the wait's id. `finish` may be called before that. */
  start(tag: number, command: Slice, finish: Wait['finish']): number {
    const id = ++this.lastId;
    const run = new ByteQueue().u8(Ask.RUN).f64(id).u32(tag).append(command).borrow();
    this.waits.set(id, { run, finish, cancelled: false, rerunning: true, timer: undefined });
    this.ask(Ask.RUN, id, run);
    return id;
  }

  /** Through the log, so that a pop that came first still reaches its client. */
  cancel(id: number): void {
    const wait = this.waits.get(id);
    if (!wait || wait.cancelled) return;
    wait.cancelled = true;
    this.ask(Ask.CANCEL, id);
  }

  /** A new host may start from a snapshot, whose notices were never sent. */
  recheck(): void {
    for (const id of this.waits.keys()) this.ask(Ask.CLAIM, id);
  }

  /** Its requests are made later: the host that sent the notice may be in the middle of executing one. */
  onNotice(notice: Slice): void {
    const [kind, id] = [notice.takeU8(), notice.takeF64()];
    const wait = this.waits.get(id);
    if (!wait) return;
    if (kind === Notice.WAITING) this.arm(id, wait, notice.takeF64());
    else if (kind === Notice.OFFER) queueMicrotask(() => this.ask(Ask.CLAIM, id));
    else if (kind === Notice.GONE && !wait.cancelled) this.runAgain(id, wait);
    else this.end(id, wait, kind === Notice.DONE ? notice : undefined);
  }

  /** More than one notice can say that it is gone, and it must not be run for each. */
  private runAgain(id: number, wait: Wait): void {
    if (wait.rerunning) return;
    wait.rerunning = true;
    queueMicrotask(() => wait.cancelled || this.ask(Ask.RUN, id, wait.run));
  }

  private arm(id: number, wait: Wait, timeoutMs: number): void {
    if (timeoutMs === 0 || wait.timer) return;
    const step = Math.min(timeoutMs, TIMER_MS_MAX);
    wait.timer = setTimeout(() => {
      wait.timer = undefined;
      if (step < timeoutMs) this.arm(id, wait, timeoutMs - step);
      else this.cancel(id);
    }, step).unref();
  }

  private end(id: number, wait: Wait, reply: Slice | undefined): void {
    clearTimeout(wait.timer);
    this.waits.delete(id);
    wait.finish?.(reply);
  }

  private ask(ask: number, id: number, request = new ByteQueue().u8(ask).f64(id).borrow()): void {
    this.asked.push({ ask, id });
    this.unsent.push(request);
    this.sendAll();
  }

  private sendAll(): void {
    while (this.unsent.length > 0 && this.session?.admitWrite()) {
      this.session.write(Tag.BLOCKING, new Slice(this.unsent.shift()));
    }
  }

  /** A refused client is told at once. Its waiter may be in the state all the same, so that is cancelled until it works. */
  private onAnswer(refusal: Slice): void {
    const { ask, id } = this.asked.shift() as { ask: number; id: number };
    const wait = this.waits.get(id);
    // After the notices that came with this answer.
    if (wait && ask === Ask.RUN) queueMicrotask(() => Object.assign(wait, { rerunning: false }));
    if (refusal.length === 0 || !wait) return;
    wait.finish?.(refusal);
    wait.finish = undefined;
    wait.cancelled = true;
    clearTimeout(wait.timer);
    wait.timer = setTimeout(() => this.ask(Ask.CANCEL, id), RETRY_MS).unref();
  }
}
