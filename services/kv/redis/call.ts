import { Slice } from '../../../base/index.js';
import type { Session } from '../../../dyad-nic-emulator/index.js';
import type { Flow } from '../../../xps-runtime/index.js';
import type { Front } from '../front.js';
import type { Keyspace } from '../store/keyspace.js';
import { integerOf } from './integers.js';
import { type Reply, ReplyError } from './reply.js';
import type { RespRequest } from './request.js';

/** A command on the host, where the keys are. */
export class DataCall {
  keyspace!: Keyspace;
  private readonly keySlice = new Slice();
  private readonly valueSlice = new Slice();
  private readonly numberSlice = new Slice();

  constructor(
    readonly request: RespRequest,
    readonly reply: Reply,
  ) {}

  /** Valid until the next `key`. */
  key(index = 1): Slice {
    return this.request.argument(index, this.keySlice);
  }

  /** Valid until the next `value`. */
  value(index: number): Slice {
    return this.request.argument(index, this.valueSlice);
  }

  integer(index: number): bigint {
    return integerOf(this.request.argument(index, this.numberSlice));
  }
}

/** A command on the NIC, where the connection is. */
export interface Client {
  readonly id: number;
  name: string;
  readonly front: Front;
  readonly flow: Flow;
  readonly session: Session;
  readonly request: RespRequest;
  readonly reply: Reply;
}

export function syntaxError(): ReplyError {
  return new ReplyError('ERR syntax error');
}

export function arityError(command: string): ReplyError {
  return new ReplyError(`ERR wrong number of arguments for '${command}' command`);
}
