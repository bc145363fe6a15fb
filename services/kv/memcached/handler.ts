import type { ByteQueue, Slice } from '../../../base/index.js';
import type { Session } from '../../../dyad-nic-emulator/index.js';
import { type Flow, type Handler, Verdict } from '../../../xps-runtime/index.js';
import { slowPathVerdict } from '../fast-path.js';
import type { Front } from '../front.js';
import { Prefetch } from '../prefetch.js';
import { BinaryRequest, REQUEST_MAGIC } from './binary.js';
import type { MemcachedRequest } from './request.js';
import { TextRequest } from './text.js';

/** A connection's first byte says whether it speaks text or binary. */
export function requestFor(input: Slice): MemcachedRequest {
  return input.bytes[input.start] === REQUEST_MAGIC ? new BinaryRequest() : new TextRequest();
}

/** The XPS handler of one memcached connection. */
export class MemcachedHandler implements Handler {
  private readonly session: Session;
  private readonly prefetch: Prefetch | undefined;
  private request!: MemcachedRequest;

  constructor(
    private readonly front: Front,
    private readonly flow: Flow,
  ) {
    this.session = front.replica.session(flow);
    this.prefetch = Prefetch.for(front.source.map, flow);
  }

  frame(input: Slice): number {
    this.request ??= requestFor(input);
    return this.request.frame(input);
  }

  handle(message: Slice, reply: ByteQueue): Verdict {
    const request = this.request.parse(message);
    switch (request.operation) {
      case 'get':
        if (this.prefetch?.mustWait(request.key)) return Verdict.WAIT;
        return request.single && !this.prefetch?.failed ? this.get(reply) : slowPathVerdict(this.session, false);
      case 'local':
      case 'last':
        request.appendLocalReply(reply);
        if (request.operation === 'last') this.flow.end();
        return Verdict.TX;
      case 'discard':
        return Verdict.DROP;
      case 'reset':
        return Verdict.RESET;
      default:
        return this.prefetch?.mustWait(request.key) ? Verdict.WAIT : slowPathVerdict(this.session, true);
    }
  }

  pass(message: Slice): void {
    const { writes, tag } = this.request;
    if (writes) this.session.write(tag, message);
    else this.session.read(tag, message);
  }

  private get(reply: ByteQueue): Verdict {
    const { request } = this;
    const { fastPath } = this.front;
    const verdict = fastPath.get(this.session, request.key);
    if (verdict === Verdict.TX) {
      request.appendItem(fastPath.item, reply);
      request.appendEndOfItems(reply);
    }
    return verdict;
  }
}
