import { ByteQueue, Slice } from '../../../base/index.js';
import type { Blocked } from '../blocking/waiters.js';
import { type Item, Type } from '../store/item.js';
import type { Keyspace } from '../store/keyspace.js';
import { Collections, checkType } from '../types/collections.js';
import { Dictionary } from '../types/dictionary.js';
import type { Entries } from '../types/entries.js';
import { List } from '../types/list.js';
import { SortedSet } from '../types/sorted-set.js';
import { parseDouble } from './doubles.js';
import { integerOf, NOT_AN_INTEGER, parseShortInteger } from './integers.js';
import { Reply, ReplyError } from './reply.js';
import { RespRequest } from './request.js';
import type { Settings } from './settings.js';
import { SlowLog } from './slow-log.js';

/** A command on the host, where the keys are. A `key` that is a number stands for the argument at that index. */
export class DataCall {
  request = new RespRequest();
  readonly reply = new Reply(false);
  readonly collections: Collections;
  readonly slowLog = new SlowLog();
  /** The command's name, and whether it is a write. */
  name = '';
  writes = false;
  seed = 0;
  /** For blocking commands: whether a key is this client's to take from, and what it waits for if it takes nothing. */
  mayTake: (key: Slice, type: Type) => boolean = () => true;
  blocked: Blocked | undefined = undefined;

  private readonly keySlice = new Slice();
  private readonly valueSlice = new Slice();
  private readonly otherSlice = new Slice();
  private readonly copied = new ByteQueue();

  constructor(
    readonly keyspace: Keyspace,
    readonly settings: Settings,
  ) {
    this.collections = new Collections(keyspace);
  }

  get count(): number {
    return this.request.count;
  }

  /** Valid until the next `key`. */
  key(index = 1): Slice {
    return this.request.argument(index, this.keySlice);
  }

  /** Valid until the next `value`. */
  value(index: number): Slice {
    return this.request.argument(index, this.valueSlice);
  }

  /** Valid throughout the command. */
  argument(index: number): Slice {
    return this.request.argument(index, new Slice());
  }

  keyword(index: number): string {
    return index < this.count ? this.request.keyword(index) : '';
  }

  integer(index: number, error = NOT_AN_INTEGER): bigint {
    return integerOf(this.request.argument(index, this.otherSlice), error);
  }

  /** An integer as an index or a count, where being rounded beyond 2^53 makes no difference. */
  number(index: number, error = NOT_AN_INTEGER): number {
    return parseShortInteger(this.request.argument(index, this.otherSlice)) ?? Number(this.integer(index, error));
  }

  /** The same error for what is no integer and for one that is too small. */
  atLeast(index: number, min: number, error = 'ERR value is out of range, must be positive'): number {
    const value = this.number(index, error);
    if (value < min) throw new ReplyError(error);
    return value;
  }

  double(index: number, error = 'ERR value is not a valid float'): number {
    const value =
      parseShortInteger(this.request.argument(index, this.otherSlice)) ?? parseDouble(this.request.text(index));
    if (value === undefined) throw new ReplyError(error);
    return value;
  }

  string(key: number | Slice = 1): Item | undefined {
    return checkType(this.keyspace.find(this.keyAt(key)), Type.STRING);
  }

  /** A copy of a part of a string, valid until the next. */
  copyOf(item: Item, start = 0, end = item.valueBytes): ByteQueue {
    this.copied.clear();
    item.appendValueRange(start, end - start, this.copied);
    return this.copied;
  }

  list(key: number | Slice = 1): List {
    return new List(this.open(key, Type.LIST));
  }

  hash(key: number | Slice = 1): Dictionary {
    return new Dictionary(this.open(key, Type.HASH), false);
  }

  set(key: number | Slice = 1): Dictionary {
    return new Dictionary(this.open(key, Type.SET), true);
  }

  sortedSet(key: number | Slice = 1): SortedSet {
    return new SortedSet(this.open(key, Type.ZSET));
  }

  /** For one of possibly very many keys that a write only reads. */
  source(key: number | Slice, type: Type): Entries {
    return this.collections.open(this.keyAt(key), type, false);
  }

  /** An empty collection, which replaces whatever the key holds when the command ends. */
  destination(key: number | Slice, type: Type): Entries {
    return this.collections.replace(this.keyAt(key), type);
  }

  /** An integer below `bound`. A write gets the same on every replica, and each call gives another. */
  random(bound: number): number {
    if (!this.writes) return Math.floor(Math.random() * bound);
    this.seed = (this.seed + 0x9e3779b9) | 0;
    let mixed = this.seed ^ Math.imul(this.keyspace.version % 2 ** 32, 0x2c1b3c6d);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return Math.floor((((mixed ^ (mixed >>> 16)) >>> 0) / 2 ** 32) * bound);
  }

  private open(key: number | Slice, type: Type): Entries {
    return this.collections.open(this.keyAt(key), type, this.writes);
  }

  private keyAt(key: number | Slice): Slice {
    return typeof key === 'number' ? this.request.argument(key, this.otherSlice) : key;
  }
}
