import type { Session } from '../../../dyad-nic-emulator/index.js';
import type { Flow } from '../../../xps-runtime/index.js';
import type { Front } from '../front.js';
import { type Reply, ReplyError } from './reply.js';
import type { RespRequest } from './request.js';

/** A command on the NIC, where the connection is. */
export interface Client {
  readonly id: number;
  readonly openedMs: number;
  name: string;
  database: number;
  /** The last command that this thread saw of it, and about when. */
  readonly lastCommand: string;
  readonly lastActiveMs: number;
  readonly blocked: boolean;
  readonly front: Front;
  readonly flow: Flow;
  readonly session: Session;
  readonly request: RespRequest;
  readonly reply: Reply;
  /** Ends a blocking command as its timeout would, or with this error. */
  unblock(error?: string): void;
  kill(): void;
}

export function syntaxError(): ReplyError {
  return new ReplyError('ERR syntax error');
}

export function arityError(command: string): ReplyError {
  return new ReplyError(`ERR wrong number of arguments for '${command}' command`);
}
