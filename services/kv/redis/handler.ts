import { ByteQueue, Slice, TamedError } from '../../../base/index.js';
import type { Session } from '../../../dyad-nic-emulator/index.js';
import { type Flow, type Handler, Verdict } from '../../../xps-runtime/index.js';
import type { Wait } from '../blocking/blocked-clients.js';
import { slowPathVerdict } from '../fast-path.js';
import type { Front } from '../front.js';
import { Prefetch } from '../prefetch.js';
import { Tag, tagFor } from '../tags.js';
import type { Client } from './call.js';
import type { Command } from './command.js';
import { lookUp } from './lookup.js';
import { offerParsed } from './parsed.js';
import { Reply, ReplyError, replyErrorOf } from './reply.js';
import { RespRequest } from './request.js';

/** A web page can make a browser send a request to this port, whose body would be taken for commands. */
const HTTP_WORDS = ['post', 'host:'];

/** In the state that fast-path threads are told. They have database 0 only. */
export const STATE_RESP3 = 1;
export const STATE_OTHER_DATABASE = 2;

const key = new Slice();

/** The XPS handler of one Redis connection: answers what it can, and classifies the rest for Dyad. */
export class RedisHandler implements Handler, Client {
  readonly id: number;
  readonly openedMs = Date.now();
  name = '';
  database = 0;
  command: Command | undefined = undefined;
  lastActiveMs = this.openedMs;
  readonly session: Session;
  readonly request = new RespRequest();
  readonly reply = new Reply(false);

  private readonly prefetch: Prefetch | undefined;
  private writes = false;
  /** For a command that takes time, which is offered again and again: "pending", and at last its reply. */
  private outcome: 'pending' | Slice | undefined = undefined;
  private wait: Wait | undefined = undefined;
  private unblockError: string | undefined = undefined;
  private peerEnded = false;

  constructor(
    readonly front: Front,
    readonly flow: Flow,
  ) {
    this.id = ++front.lastClientId;
    this.session = front.replica.session(flow);
    this.prefetch = Prefetch.for(front.source.map, flow);
    front.clients.set(this.id, this);
  }

  get state(): number {
    return (this.reply.resp3 ? STATE_RESP3 : 0) | (this.database === 0 ? 0 : STATE_OTHER_DATABASE);
  }

  get lastCommand(): string {
    return this.command?.name ?? 'NULL';
  }

  get blocked(): boolean {
    return this.outcome === 'pending' && this.wait !== undefined;
  }

  frame(input: Slice): number {
    return this.request.frame(input);
  }

  handle(message: Slice, out: ByteQueue): Verdict {
    const request = this.request.locate(message);
    this.reply.into(out);
    if (request.count === 0) return this.withoutCommand();
    try {
      return this.dispatch(lookUp(request), message);
    } catch (error) {
      // A page of a long value could not be had; the slow path says so.
      if (error instanceof TamedError) return slowPathVerdict(this.session, false);
      if (!(error instanceof ReplyError)) throw error;
      if (HTTP_WORDS.includes(request.keyword(0))) return Verdict.RESET;
      this.reply.discard().error(error.message);
      return Verdict.TX;
    }
  }

  pass(message: Slice): void {
    offerParsed(this, message);
    if (this.writes) this.session.write(this.tag, message);
    else this.session.read(this.tag, message);
    offerParsed(undefined, undefined);
  }

  /** Nobody may be there to take what a blocked command would pop, so it ends, as in Redis. */
  ended(): void {
    this.peerEnded = true;
    this.unblock();
  }

  closed(): void {
    this.front.clients.delete(this.id);
    this.unblock();
  }

  unblock(error?: string): void {
    if (!this.blocked) return;
    this.unblockError = error;
    this.front.blockedClients.cancel(this.wait as Wait);
  }

  kill(): void {
    this.front.clients.delete(this.id);
    this.unblock();
    this.flow.end();
  }

  private get tag(): number {
    return tagFor(this.reply.resp3 ? Tag.RESP3 : Tag.RESP2, this.database);
  }

  private dispatch(command: Command, message: Slice): Verdict {
    const { front, session } = this;
    this.writes = command.writes;
    if (this.command !== command) this.command = command;
    if (this.lastActiveMs !== front.clockMs) this.lastActiveMs = front.clockMs;
    if (command.blocks || command.perform) return this.takeTime(command, message);
    const prefetch = this.database === 0 && command.keys[0] > 0 ? this.prefetch : undefined;
    if (prefetch?.mustWait(this.request.argument(command.keys[0], key))) return Verdict.WAIT;
    if (command.fastPath && this.database === 0 && !prefetch?.failed) {
      const verdict = front.fastPath.get(session, this.request.argument(1, key));
      if (verdict === Verdict.TX) this.reply.value(front.fastPath.item);
      return verdict;
    }
    if (command.execute) return slowPathVerdict(session, command.writes);
    if (command.waits && !session.idle) return Verdict.WAIT;
    command.answer?.(this);
    return Verdict.TX;
  }

  private takeTime({ perform }: Command, message: Slice): Verdict {
    if (this.outcome === undefined) {
      if (!this.session.idle) return Verdict.WAIT;
      if (perform) this.startTask(perform(this));
      else this.startBlocking(message);
    }
    const { outcome } = this;
    if (!(outcome instanceof Slice)) return Verdict.WAIT;
    this.outcome = undefined;
    this.wait = undefined;
    this.reply.out.append(outcome);
    return Verdict.TX;
  }

  private startTask(task: Promise<void>): void {
    this.outcome = 'pending';
    task.then(
      () => this.settle((reply) => reply.ok()),
      (error) => this.settle((reply) => reply.error(replyErrorOf(error).message)),
    );
  }

  private startBlocking(message: Slice): void {
    this.outcome = 'pending';
    this.unblockError = undefined;
    this.wait = this.front.blockedClients.start(this.tag, message, (popped) =>
      this.settle((reply) => {
        if (popped) reply.out.append(popped);
        else if (this.unblockError) reply.error(this.unblockError);
        else reply.nilArray();
      }),
    );
    if (this.peerEnded) this.unblock();
  }

  private settle(write: (reply: Reply) => void): void {
    const reply = new Reply(this.reply.resp3).into(new ByteQueue());
    write(reply);
    this.outcome = reply.out;
    this.flow.wake();
  }

  private withoutCommand(): Verdict {
    if (this.request.error === undefined) return Verdict.DROP;
    this.reply.error(`ERR Protocol error: ${this.request.error}`);
    this.flow.end();
    return Verdict.TX;
  }
}
