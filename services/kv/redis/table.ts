/* Every Redis command, declared once. The NIC's classifier, the host, COMMAND and docs/commands.md all read this. */
import { Command, type CommandSpec } from './command.js';
import { configGet } from './commands/config.js';
import * as connection from './commands/connection.js';
import { expire, persist, timeToLive } from './commands/expiry.js';
import { info } from './commands/info.js';
import { Introspection } from './commands/introspection.js';
import * as keys from './commands/keys.js';
import * as members from './commands/members.js';
import * as strings from './commands/strings.js';

const ONE = [1, 1, 1] as const;
const ALL = [1, -1, 1] as const;
const PAIRS = [1, -1, 2] as const;

const READ = ['readonly', 'fast'] as const;
const CHANGE = ['write', 'fast'] as const;
const GROW = ['write', 'denyoom'] as const;
const GROW_FAST = [...GROW, 'fast'] as const;
const ANY_TIME = ['loading', 'stale'] as const;
const ANY_TIME_FAST = [...ANY_TIME, 'fast'] as const;
const CLIENT = ['noscript', ...ANY_TIME] as const;
const HANDSHAKE = [...CLIENT, 'fast', 'no_auth', 'allow_busy'] as const;

const introspection = new Introspection(() => COMMANDS);

const TABLE: Record<string, CommandSpec> = {
  get: { arity: 2, flags: READ, keys: ONE, execute: strings.get, fastPath: true },
  mget: { arity: -2, flags: READ, keys: ALL, execute: strings.mget },
  set: { arity: -3, flags: GROW, keys: ONE, execute: strings.set },
  setnx: { arity: 3, flags: GROW_FAST, keys: ONE, execute: strings.setnx },
  setex: { arity: 4, flags: GROW, keys: ONE, execute: strings.setWithLifetime('ex') },
  psetex: { arity: 4, flags: GROW, keys: ONE, execute: strings.setWithLifetime('px') },
  mset: { arity: -3, flags: GROW, keys: PAIRS, execute: strings.mset },
  incr: { arity: 2, flags: GROW_FAST, keys: ONE, execute: strings.incr },
  decr: { arity: 2, flags: GROW_FAST, keys: ONE, execute: strings.decr },
  incrby: { arity: 3, flags: GROW_FAST, keys: ONE, execute: strings.incrby },
  decrby: { arity: 3, flags: GROW_FAST, keys: ONE, execute: strings.decrby },
  incrbyfloat: { arity: 3, flags: GROW_FAST, keys: ONE, execute: strings.incrbyfloat },

  del: { arity: -2, flags: ['write'], keys: ALL, execute: keys.del },
  unlink: { arity: -2, flags: CHANGE, keys: ALL, execute: keys.del },
  exists: { arity: -2, flags: READ, keys: ALL, execute: keys.exists },
  type: { arity: 2, flags: READ, keys: ONE, execute: keys.type },
  dbsize: { arity: 1, flags: READ, execute: keys.dbsize },
  flushall: { arity: -1, flags: ['write'], execute: keys.flush },
  flushdb: { arity: -1, flags: ['write'], execute: keys.flush },

  expire: { arity: -3, flags: CHANGE, keys: ONE, execute: expire('ex') },
  pexpire: { arity: -3, flags: CHANGE, keys: ONE, execute: expire('px') },
  expireat: { arity: -3, flags: CHANGE, keys: ONE, execute: expire('exat') },
  pexpireat: { arity: -3, flags: CHANGE, keys: ONE, execute: expire('pxat') },
  persist: { arity: 2, flags: CHANGE, keys: ONE, execute: persist },
  ttl: { arity: 2, flags: READ, keys: ONE, execute: timeToLive('ex') },
  pttl: { arity: 2, flags: READ, keys: ONE, execute: timeToLive('px') },
  expiretime: { arity: 2, flags: READ, keys: ONE, execute: timeToLive('exat') },
  pexpiretime: { arity: 2, flags: READ, keys: ONE, execute: timeToLive('pxat') },

  ping: { arity: -1, flags: ['fast'], answer: connection.ping },
  echo: { arity: 2, flags: ANY_TIME_FAST, answer: connection.echo },
  hello: { arity: -1, flags: HANDSHAKE, answer: connection.hello },
  auth: { arity: -2, flags: HANDSHAKE, answer: connection.auth },
  quit: { arity: -1, flags: HANDSHAKE, answer: connection.quit },
  select: { arity: 2, flags: ANY_TIME_FAST, answer: connection.select },
  readonly: { arity: 1, flags: ANY_TIME_FAST, answer: connection.allowStaleReads(true) },
  readwrite: { arity: 1, flags: ANY_TIME_FAST, answer: connection.allowStaleReads(false) },
  client: {
    arity: -2,
    subcommands: {
      id: { arity: 2, flags: CLIENT, answer: connection.clientId },
      getname: { arity: 2, flags: CLIENT, answer: connection.clientGetName },
      setname: { arity: 3, flags: CLIENT, answer: connection.clientSetName },
    },
  },

  info: { arity: -1, flags: ANY_TIME, answer: info, waits: true },
  config: { arity: -2, subcommands: { get: { arity: -3, flags: ['admin', ...CLIENT], answer: configGet } } },
  member: {
    arity: -2,
    subcommands: {
      list: { arity: 2, flags: ANY_TIME, answer: members.list },
      add: { arity: 4, flags: ['admin', 'noscript'], perform: members.add },
      remove: { arity: 3, flags: ['admin', 'noscript'], perform: members.remove },
    },
  },
  command: {
    arity: -1,
    flags: ANY_TIME,
    answer: introspection.info,
    subcommands: {
      count: { arity: 2, flags: ANY_TIME, answer: introspection.count },
      info: { arity: -2, flags: ANY_TIME, answer: introspection.info },
      list: { arity: -2, flags: ANY_TIME, answer: introspection.list },
    },
  },
};

export const COMMANDS: readonly Command[] = Object.entries(TABLE).map(([name, spec]) => new Command(name, spec));
