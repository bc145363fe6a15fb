import { ByteQueue, type Slice } from '../../../../base/index.js';
import { type Item, TYPE_NAMES, typeOf } from '../../store/item.js';
import type { Members } from '../../types/members.js';
import { syntaxError } from '../call.js';
import type { DataCall } from '../data-call.js';
import { matchesGlob } from '../glob.js';
import { ReplyError } from '../reply.js';

/** Cursors are hashes, so all are below this. */
const CURSOR_END = 2 ** 32;

interface ScanOptions {
  count: number;
  pattern?: string;
  type?: string;
}

function cursorOf(call: DataCall, index: number): number {
  const text = call.request.text(index);
  if (!/^([+-]?\d+)?$/.test(text) || Math.abs(Number(text)) >= 2 ** 64) throw new ReplyError('ERR invalid cursor');
  return ((Number(text) % CURSOR_END) + CURSOR_END) % CURSOR_END;
}

function optionsOf(call: DataCall, from: number): ScanOptions {
  const options: ScanOptions = { count: 10 };
  for (let index = from; index < call.count; index += 2) {
    const word = index + 1 < call.count ? call.keyword(index) : '';
    if (word === 'count') options.count = call.number(index + 1);
    else if (word === 'match') options.pattern = call.value(index + 1).toString();
    else if (word === 'type' && call.name === 'scan') options.type = call.keyword(index + 1);
    else throw syntaxError();
    if (options.count < 1) throw syntaxError();
  }
  return options;
}

function replyWith(call: DataCall, cursor: number | undefined, words: string[]): void {
  const { reply } = call;
  if (cursor !== undefined) {
    reply.array(2);
    reply.text(String(cursor));
  }
  reply.array(words.length);
  for (const word of words) reply.text(word);
}

/** One step through the keys. Returns the next cursor. */
function scanKeys(call: DataCall, cursor: number, { count, pattern, type }: ScanOptions, found: string[]): number {
  const key = new ByteQueue();
  const visit = (item: Item): void => {
    if (type !== undefined && TYPE_NAMES[typeOf(item)] !== type) return;
    key.clear();
    item.appendKey(key);
    const name = key.toString();
    if ((pattern === undefined || matchesGlob(pattern, name)) && call.keyspace.isLive(item)) found.push(name);
  };
  return call.keyspace.database.items.scan(cursor, visit, count);
}

export function scan(call: DataCall): void {
  let cursor = cursorOf(call, 1);
  const options = optionsOf(call, 2);
  const found: string[] = [];
  const { size } = call.keyspace.database.items;
  const end = options.count >= size ? CURSOR_END : cursor + (CURSOR_END * options.count) / size;
  do cursor = scanKeys(call, cursor, options, found);
  while (cursor !== 0 && cursor < end);
  replyWith(call, cursor, found);
}

export function keys(call: DataCall): void {
  const options = { count: Number.POSITIVE_INFINITY, pattern: call.value(1).toString() };
  const found: string[] = [];
  for (let cursor = scanKeys(call, 0, options, found); cursor !== 0; ) cursor = scanKeys(call, cursor, options, found);
  replyWith(call, undefined, found);
}

export function randomkey(call: DataCall): void {
  const found: string[] = [];
  // From anywhere to the end, and if that has nothing, from the beginning.
  for (let cursor of [call.random(CURSOR_END), 0]) {
    do cursor = found.length === 0 ? scanKeys(call, cursor, { count: 16 }, found) : 0;
    while (cursor !== 0);
  }
  if (found.length === 0) call.reply.nil();
  else call.reply.text(found[call.random(found.length)]);
}

/** HSCAN, SSCAN and ZSCAN. `extra` gives what follows each member, if anything does. */
export function scanMembers<Kind extends Members>(
  open: (call: DataCall) => Kind,
  extra?: (members: Kind) => string,
): (call: DataCall) => void {
  return (call) => {
    const cursor = cursorOf(call, 2);
    const members = open(call);
    if (members.size === 0) return replyWith(call, 0, []);
    const { count, pattern } = optionsOf(call, 3);
    const found: string[] = [];
    const visit = (member: Slice): void => {
      if (pattern !== undefined && !matchesGlob(pattern, member.toString())) return;
      found.push(member.toString());
      if (extra) found.push(extra(members));
    };
    replyWith(call, members.scan(cursor, count, visit), found);
  };
}
