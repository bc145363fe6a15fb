import type { ByteQueue, Slice } from '../../../base/index.js';
import { Ask } from '../blocking/messages.js';
import { type Protocol, refusalText } from '../protocol.js';
import type { DataCall } from './data-call.js';
import { lookUp } from './lookup.js';
import { parsedFrom } from './parsed.js';
import { Reply, replyErrorOf } from './reply.js';
import { RespRequest } from './request.js';

const ownRequest = new RespRequest();

/** Runs one whole request, which a handler has found well-formed. */
export function executeRedis(call: DataCall, resp3: boolean, bytes: Slice, out: ByteQueue): void {
  const { reply, keyspace, settings } = call;
  const parsed = parsedFrom(bytes);
  const request = parsed?.request ?? ownRequest;
  if (!parsed) request.frame(bytes);
  const command = parsed?.command ?? lookUp(request.locate(bytes));
  if (call.request !== request) call.request = request;
  reply.into(out).resp3 = resp3;
  if (call.name !== command.name) call.name = command.name;
  call.writes = command.writes;
  // Timing a command that takes constant time would cost as much as running it, unless all are to be logged.
  const timed =
    settings.slowerThanMicros >= 0 && (!command.quick || request.count > 8 || settings.slowerThanMicros < 100);
  const startMs = timed ? performance.now() : 0;
  // Fast-path threads must not see some of a command's keys changed and others not.
  if (command.writesMany) keyspace.databaseAt(0).items.atomically(() => run(call, command.execute));
  else run(call, command.execute);
  if (!timed) return;
  const micros = (performance.now() - startMs) * 1000;
  if (micros >= settings.slowerThanMicros) call.slowLog.add(request, keyspace.nowMs, micros, settings.slowLogLength);
}

function run(call: DataCall, execute: ((call: DataCall) => void) | undefined): void {
  try {
    execute?.(call);
  } finally {
    call.collections.close();
  }
}

const errors = new Reply(false);
const refused = new RespRequest();

/** Errors are the same in RESP2 and RESP3. */
export const redisErrors: Protocol = {
  fail: (_request, error, reply) => errors.into(reply).error(replyErrorOf(error).message),
  refuse(request, refusal, reply) {
    refused.frame(request);
    errors.into(reply).error(refusalText(refusal, lookUp(refused.locate(request)).writes));
  },
};

export const blockingErrors: Protocol = {
  fail: redisErrors.fail,
  // After any request but the first, the client is a waiter, and may yet be served.
  refuse(request, { outcome, reason }, reply) {
    const isFirst = request.bytes[request.start] === Ask.RUN;
    errors.into(reply).error(refusalText({ outcome: isFirst ? outcome : 'unknown', reason }, true));
  },
};
