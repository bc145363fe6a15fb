import type { ByteQueue, Slice } from '../../../base/index.js';
import type { Refusal } from '../../../dyad-nic-emulator/index.js';
import { type Protocol, refusalText } from '../protocol.js';
import type { Keyspace } from '../store/keyspace.js';
import { DataCall } from './call.js';
import type { Command } from './command.js';
import { lookUp } from './lookup.js';
import { Reply, replyErrorOf } from './reply.js';
import { RespRequest } from './request.js';

export class RedisProtocol implements Protocol {
  private readonly call: DataCall;

  constructor(resp3: boolean) {
    this.call = new DataCall(new RespRequest(), new Reply(resp3));
  }

  execute(request: Slice, keyspace: Keyspace, reply: ByteQueue): void {
    const { call } = this;
    call.keyspace = keyspace;
    call.reply.into(reply);
    const { execute, writes, keys } = this.parse(request);
    // Fast-path threads must not see some of the keys changed and others not.
    if (writes && keys[0] !== keys[1] && call.request.count > 2) keyspace.items.atomically(() => execute?.(call));
    else execute?.(call);
  }

  fail(_request: Slice, error: unknown, reply: ByteQueue): void {
    this.call.reply.into(reply).error(replyErrorOf(error).message);
  }

  refuse(request: Slice, refusal: Refusal, reply: ByteQueue): void {
    this.call.reply.into(reply).error(refusalText(refusal, this.parse(request).writes));
  }

  private parse(bytes: Slice): Command {
    const { request } = this.call;
    request.frame(bytes);
    return lookUp(request.locate(bytes));
  }
}
