import type { Slice } from '../../../../base/index.js';
import { type DataCall, syntaxError } from '../call.js';

function countKeys(call: DataCall, counts: (key: Slice) => boolean): void {
  let count = 0;
  for (let index = 1; index < call.request.count; index++) if (counts(call.key(index))) count++;
  call.reply.integer(count);
}

export function del(call: DataCall): void {
  countKeys(call, (key) => call.keyspace.delete(key));
}

export function exists(call: DataCall): void {
  countKeys(call, (key) => call.keyspace.find(key) !== undefined);
}

export function type(call: DataCall): void {
  call.reply.status(call.keyspace.find(call.key()) ? 'string' : 'none');
}

export function dbsize(call: DataCall): void {
  call.reply.integer(call.keyspace.items.size);
}

/** SYNC and ASYNC are the same here: the keys are gone at once, and their memory is freed in the background. */
export function flush({ request, keyspace, reply }: DataCall): void {
  if (request.count > 2 || (request.count === 2 && !['sync', 'async'].includes(request.keyword(1))))
    throw syntaxError();
  keyspace.clear();
  reply.ok();
}
