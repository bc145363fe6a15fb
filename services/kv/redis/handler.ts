import { type ByteQueue, Slice, TamedError } from '../../../base/index.js';
import type { Session } from '../../../dyad-nic-emulator/index.js';
import { type Flow, type Handler, Verdict } from '../../../xps-runtime/index.js';
import { slowPathVerdict } from '../fast-path.js';
import type { Front } from '../front.js';
import { Prefetch } from '../prefetch.js';
import { Tag } from '../tags.js';
import type { Client } from './call.js';
import type { Command } from './command.js';
import { lookUp } from './lookup.js';
import { Reply, ReplyError, replyErrorOf } from './reply.js';
import { RespRequest } from './request.js';

/** A web page can make a browser send a request to this port, whose body would be taken for commands. */
const HTTP_WORDS = ['post', 'host:'];

/** In the state that fast-path threads are told. */
export const STATE_RESP3 = 1;

const key = new Slice();

/** The XPS handler of one Redis connection: answers what it can, and classifies the rest for Dyad. */
export class RedisHandler implements Handler, Client {
  readonly id: number;
  name = '';
  readonly session: Session;
  readonly request = new RespRequest();
  readonly reply = new Reply(false);
  private readonly prefetch: Prefetch | undefined;
  private writes = false;
  private outcome: 'pending' | 'ok' | ReplyError | undefined = undefined;

  constructor(
    readonly front: Front,
    readonly flow: Flow,
  ) {
    this.id = ++front.lastClientId;
    this.session = front.replica.session(flow);
    this.prefetch = Prefetch.for(front.source.map, flow);
  }

  get state(): number {
    return this.reply.resp3 ? STATE_RESP3 : 0;
  }

  frame(input: Slice): number {
    return this.request.frame(input);
  }

  handle(message: Slice, out: ByteQueue): Verdict {
    const request = this.request.locate(message);
    this.reply.into(out);
    if (request.count === 0) return this.withoutCommand();
    try {
      return this.dispatch(lookUp(request));
    } catch (error) {
      // A page of a long value could not be had; the slow path says so.
      if (error instanceof TamedError) return slowPathVerdict(this.session, false);
      if (!(error instanceof ReplyError)) throw error;
      if (HTTP_WORDS.includes(request.keyword(0))) return Verdict.RESET;
      this.reply.error(error.message);
      return Verdict.TX;
    }
  }

  pass(message: Slice): void {
    const tag = this.reply.resp3 ? Tag.RESP3 : Tag.RESP2;
    if (this.writes) this.session.write(tag, message);
    else this.session.read(tag, message);
  }

  private dispatch(command: Command): Verdict {
    this.writes = command.writes;
    const { prefetch } = this;
    if (prefetch && command.keys[0] > 0 && prefetch.mustWait(this.request.argument(command.keys[0], key)))
      return Verdict.WAIT;
    if (command.fastPath && !prefetch?.failed) {
      const { fastPath } = this.front;
      const verdict = fastPath.get(this.session, this.request.argument(1, key));
      if (verdict === Verdict.TX) this.reply.value(fastPath.item);
      return verdict;
    }
    if (command.execute) return slowPathVerdict(this.session, command.writes);
    if (command.waits && !this.session.idle) return Verdict.WAIT;
    if (command.perform) return this.perform(command.perform);
    command.answer?.(this);
    return Verdict.TX;
  }

  /** The request is offered again and again: the first time starts the task, and the last gives its outcome. */
  private perform(task: (client: Client) => Promise<void>): Verdict {
    const { outcome } = this;
    if (outcome === undefined) {
      const settle = (settled: 'ok' | ReplyError): void => {
        this.outcome = settled;
        this.flow.wake();
      };
      task(this).then(
        () => settle('ok'),
        (error) => settle(replyErrorOf(error)),
      );
      this.outcome = 'pending';
    }
    if (outcome === undefined || outcome === 'pending') return Verdict.WAIT;
    this.outcome = undefined;
    if (outcome !== 'ok') throw outcome;
    this.reply.ok();
    return Verdict.TX;
  }

  private withoutCommand(): Verdict {
    if (this.request.error === undefined) return Verdict.DROP;
    this.reply.error(`ERR Protocol error: ${this.request.error}`);
    this.flow.end();
    return Verdict.TX;
  }
}
