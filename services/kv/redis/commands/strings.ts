import { ByteQueue, limits } from '../../../../base/index.js';
import { expiryOf, flagsOf, type Item, NEVER } from '../../store/item.js';
import { arityError, type DataCall, syntaxError } from '../call.js';
import { INT64_CHARACTERS_MAX, INT64_MIN, integerOf, isInt64, NOT_AN_INTEGER } from '../integers.js';
import { add, FLOAT_CHARACTERS_MAX, formatLongDouble, parseLongDouble } from '../long-double.js';
import { ReplyError } from '../reply.js';
import { deadline, type TimeUnit } from './expiry.js';

const scratch = new ByteQueue();

export function get(call: DataCall): void {
  call.reply.value(call.keyspace.fetch(call.key()));
}

export function mget(call: DataCall): void {
  const { request, reply, keyspace } = call;
  let bytes = 0;
  reply.array(request.count - 1);
  for (let index = 1; index < request.count; index++) {
    const item = keyspace.fetch(call.key(index));
    bytes += item?.valueBytes ?? 0;
    if (bytes > limits.replyBytesMax)
      throw new ReplyError(`ERR the reply is longer than ${limits.replyBytesMax} bytes`);
    reply.value(item);
  }
}

interface SetOptions {
  condition?: 'nx' | 'xx';
  get?: boolean;
  lifetime?: TimeUnit | 'keepttl';
  /** The argument that has the time. */
  timeIndex?: number;
}

function parseSetOptions({ request }: DataCall): SetOptions {
  const options: SetOptions = {};
  for (let index = 3; index < request.count; index++) {
    const word = request.keyword(index);
    const timed = (word === 'ex' || word === 'px' || word === 'exat' || word === 'pxat') && index + 1 < request.count;
    if (word === 'get') options.get = true;
    else if ((word === 'nx' || word === 'xx') && (options.condition ?? word) === word) options.condition = word;
    else if ((timed || word === 'keepttl') && (options.lifetime ?? word) === word) options.lifetime = word;
    else throw syntaxError();
    if (timed) options.timeIndex = ++index;
  }
  return options;
}

export function set(call: DataCall): void {
  const { keyspace, reply } = call;
  if (call.request.count === 3) {
    keyspace.set(call.key(), call.value(2));
    reply.ok();
    return;
  }
  const { condition, get, lifetime, timeIndex } = parseSetOptions(call);
  let expiry = timeIndex ? positiveDeadline(call, timeIndex, lifetime as TimeUnit) : NEVER;
  const old = keyspace.find(call.key());
  const allowed = condition === undefined || (condition === 'xx') === (old !== undefined);
  if (old && lifetime === 'keepttl') expiry = expiryOf(old);
  if (get) reply.value(old);
  else if (allowed) reply.ok();
  else reply.nil();
  if (allowed) keyspace.set(call.key(), call.value(2), expiry);
}

export function setnx(call: DataCall): void {
  const absent = call.keyspace.find(call.key()) === undefined;
  if (absent) call.keyspace.set(call.key(), call.value(2));
  call.reply.integer(Number(absent));
}

export function setWithLifetime(unit: TimeUnit): (call: DataCall) => void {
  return (call) => {
    call.keyspace.set(call.key(), call.value(3), positiveDeadline(call, 2, unit));
    call.reply.ok();
  };
}

export function mset(call: DataCall): void {
  const { count } = call.request;
  if (count % 2 === 0) throw arityError('mset');
  for (let index = 1; index < count; index += 2) call.keyspace.set(call.key(index), call.value(index + 1));
  call.reply.ok();
}

export function incr(call: DataCall): void {
  increment(call, 1n);
}

export function decr(call: DataCall): void {
  increment(call, -1n);
}

export function incrby(call: DataCall): void {
  increment(call, call.integer(2));
}

export function decrby(call: DataCall): void {
  const amount = call.integer(2);
  if (amount === INT64_MIN) throw new ReplyError('ERR decrement would overflow');
  increment(call, -amount);
}

export function incrbyfloat(call: DataCall): void {
  const notAFloat = 'ERR value is not a valid float';
  const old = call.keyspace.find(call.key());
  const value = parseLongDouble(old ? shortValue(old, FLOAT_CHARACTERS_MAX, notAFloat).toString() : '0');
  const amount = parseLongDouble(call.request.text(2));
  if (!value || !amount) throw new ReplyError(notAFloat);
  const sum = add(value, amount);
  if (sum === 'infinite') throw new ReplyError('ERR increment would produce NaN or Infinity');
  const text = formatLongDouble(sum);
  replaceValue(call, old, text);
  call.reply.text(text);
}

function increment(call: DataCall, amount: bigint): void {
  const old = call.keyspace.find(call.key());
  const sum = (old ? integerOf(shortValue(old, INT64_CHARACTERS_MAX, NOT_AN_INTEGER)) : 0n) + amount;
  if (!isInt64(sum)) throw new ReplyError('ERR increment or decrement would overflow');
  replaceValue(call, old, sum.toString());
  call.reply.integer(sum);
}

function shortValue(item: Item, bytesMax: number, error: string): ByteQueue {
  if (item.valueBytes > bytesMax) throw new ReplyError(error);
  scratch.clear();
  item.appendValue(scratch);
  return scratch;
}

/** Keeps the old item's expiry and memcached flags. */
function replaceValue(call: DataCall, old: Item | undefined, text: string): void {
  scratch.clear();
  call.keyspace.set(call.key(), scratch.text(text), old ? expiryOf(old) : NEVER, old ? flagsOf(old) : 0);
}

function positiveDeadline(call: DataCall, index: number, unit: TimeUnit): bigint {
  return deadline(call, call.integer(index), unit, 1n);
}
