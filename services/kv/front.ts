import type { Replica } from '../../dyad-nic-emulator/index.js';
import type { Stack } from '../../xps-runtime/index.js';
import type { BlockedClients } from './blocking/blocked-clients.js';
import type { FastPath } from './fast-path.js';
import { MemcachedHandler } from './memcached/handler.js';
import type { Client } from './redis/call.js';
import { RedisHandler } from './redis/handler.js';
import type { ItemSource } from './store/item-source.js';
import type { Board } from './threads/board.js';

export interface FrontParts {
  readonly stack: Stack;
  readonly replica: Replica;
  readonly source: ItemSource;
  readonly fastPath: FastPath;
  readonly threads: number;
  readonly board: Board;
  readonly blockedClients: BlockedClients;
}

/** The kv service on the NIC: one XPS context for each wire protocol, and what their handlers share. */
export class Front implements FrontParts {
  readonly stack: Stack;
  readonly replica: Replica;
  readonly source: ItemSource;
  readonly fastPath: FastPath;
  readonly threads: number;
  readonly board: Board;
  readonly blockedClients: BlockedClients;
  /** The Redis connections, by id. */
  readonly clients = new Map<number, Client>();
  /** The time to within a tick, which is cheaper to read for each request than the clock. */
  clockMs = Date.now();
  port = 0;
  lastClientId = 0;

  constructor(parts: FrontParts) {
    this.stack = parts.stack;
    this.replica = parts.replica;
    this.source = parts.source;
    this.fastPath = parts.fastPath;
    this.threads = parts.threads;
    this.board = parts.board;
    this.blockedClients = parts.blockedClients;
    this.blockedClients.attach(this.replica);
  }

  serveRedis(localPort: number): void {
    this.port = localPort;
    this.stack.createContext({
      name: 'redis',
      predicate: { protocol: 'tcp', localPort },
      open: (flow) => new RedisHandler(this, flow),
      tooManyConnections: '-ERR max number of clients reached\r\n',
    });
  }

  serveMemcached(localPort: number): void {
    this.stack.createContext({
      name: 'memcached',
      predicate: { protocol: 'tcp', localPort },
      open: (flow) => new MemcachedHandler(this, flow),
      tooManyConnections: 'ERROR Too many open connections\r\n',
    });
  }
}
