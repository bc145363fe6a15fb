import { ByteQueue, limits, Slice } from '../../base/index.js';
import type { ConnectionOwner, StackConnection } from '../connection.js';
import type { Context } from '../context.js';
import { type Flow, type Handler, Verdict } from '../handler.js';
import type { FiveTuple } from '../predicate.js';
import { type Channel, ToThread } from './channel.js';

/** The stack's side of a connection whose socket a thread has. That thread bounds what can be waiting here. */
export class Relay implements Flow, StackConnection {
  receivedBytes = 0;
  position = 0;

  private readonly handler: Handler;
  /** Sized messages. */
  private readonly waiting = new ByteQueue();
  private framed = false;
  private unanswered = 0;
  private unreadBytes = 0;
  /** A reply from the handler that must wait for the answers before it. No message is handled meanwhile. */
  private held = false;
  private readonly reply = new ByteQueue();
  private readonly message = new Slice();
  private phase: 'open' | 'ending' | 'closed' = 'open';
  private scheduled = false;

  constructor(
    private readonly owner: ConnectionOwner,
    private readonly context: Context,
    readonly tuple: FiveTuple,
    private readonly channel: Channel,
    private readonly id: number,
  ) {
    this.handler = context.options.open(this);
  }

  get owesReplies(): boolean {
    return this.unanswered > 0 || this.held;
  }

  received(message: Slice): void {
    this.receivedBytes += message.length;
    this.waiting.sized(message);
    this.wake();
  }

  ended(): void {
    this.handler.ended?.();
  }

  credit(bytes: number): void {
    this.unreadBytes -= bytes;
    this.wake();
  }

  answer(reply: Slice): void {
    this.unanswered--;
    this.send(reply);
    if (this.held || this.waiting.length > 0) this.wake();
  }

  wake(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    this.owner.schedule(this);
  }

  end(): void {
    if (this.phase !== 'open') return;
    this.phase = 'ending';
    this.channel.send(ToThread.END, this.id);
    this.wake();
  }

  resume(): void {
    this.scheduled = false;
    try {
      while (this.phase !== 'closed' && this.releaseHeld() && this.waiting.length > 0 && this.handleNext());
    } catch (err) {
      this.owner.log.warn({ err }, 'closing a connection: its handler threw');
      this.reset();
    }
  }

  closed(): void {
    if (this.phase === 'closed') return;
    this.phase = 'closed';
    this.context.connections--;
    this.owner.forget(this);
    this.handler.closed?.();
  }

  /** Returns false if the message must wait. */
  private handleNext(): boolean {
    if (this.unreadBytes >= limits.outputPauseBytes) return false;
    const { waiting, message, handler, reply } = this;
    const length = waiting.view.getUint32(waiting.start, true);
    const locate = (): Slice => message.point(waiting, waiting.start + 4, waiting.start + 4 + length);
    let verdict: Verdict = Verdict.DROP;
    if (this.phase === 'open') {
      if (!this.framed) this.position += length;
      verdict = this.framed || handler.frame(locate()) === length ? handler.handle(locate(), reply) : Verdict.RESET;
    }
    if (verdict !== Verdict.TX) reply.clear();
    this.framed = verdict === Verdict.WAIT;
    if (this.framed) return false;
    this.context.count(verdict);
    if (verdict === Verdict.RESET) {
      this.reset();
    } else if (verdict === Verdict.PASS) {
      this.unanswered++;
      handler.pass?.(locate());
    } else {
      this.held = true;
    }
    waiting.consume(4 + length);
    return true;
  }

  /** Returns false while a reply is held. */
  private releaseHeld(): boolean {
    if (!this.held || this.unanswered > 0) return !this.held;
    this.held = false;
    this.send(this.reply);
    this.reply.clear();
    return true;
  }

  private send(reply: Slice): void {
    this.unreadBytes += reply.length;
    if (this.phase !== 'closed')
      this.channel
        .send(ToThread.ANSWER, this.id)
        .u32(this.handler.state ?? 0)
        .sized(reply);
  }

  private reset(): void {
    this.channel.send(ToThread.RESET, this.id);
    this.closed();
  }
}
