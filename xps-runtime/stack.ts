import { setTimeout as sleep } from 'node:timers/promises';
import { Fifo, type Logger, limits, Slice, silentLogger } from '../base/index.js';
import { Connection, type ConnectionOwner } from './connection.js';
import { Context, type ContextOptions } from './context.js';
import type { Driver, DriverSocket } from './drivers/driver.js';
import { PredicateTable } from './predicate.js';

export interface StackOptions {
  log?: Logger;
  connectionsMax?: number;
}

/** The XPS protocol stack (§3.2.3): it gives each connection of a driver to the context whose predicate matches. */
export class Stack {
  private readonly contexts = new PredicateTable<Context>();
  private readonly owner: ConnectionOwner;
  private readonly connectionsMax: number;
  private readonly connections = new Set<Connection>();
  private draining = false;
  private readonly scheduled = new Fifo<Connection>();

  constructor(
    readonly driver: Driver,
    { log = silentLogger, connectionsMax = limits.connectionsMax }: StackOptions = {},
  ) {
    this.connectionsMax = connectionsMax;
    const resumeAll = (): void => {
      while (this.scheduled.length > 0) this.scheduled.shift()?.resume();
    };
    this.owner = {
      log,
      schedule: (connection) => {
        if (this.scheduled.length === 0) driver.defer(resumeAll);
        this.scheduled.push(connection);
      },
      forget: (connection) => this.connections.delete(connection),
    };
  }

  /** Accepts connections on an address, and resolves to the port. Those that no context matches are closed. */
  listen(host: string, port: number): Promise<number> {
    return this.driver.listen(host, port, (socket) => this.accept(socket));
  }

  /** The context applies to connections accepted from now on. */
  createContext(options: ContextOptions): Context {
    const context = new Context(options);
    this.contexts.add(options.predicate, context);
    return context;
  }

  /** Takes no more messages, waits until those that were passed are answered or the time is up, and closes. */
  async drain(timeoutMs: number): Promise<void> {
    const deadlineMs = performance.now() + timeoutMs;
    this.draining = true;
    for (const connection of this.connections) connection.end();
    do await sleep(2);
    while ([...this.connections].some(({ owesReplies }) => owesReplies) && performance.now() < deadlineMs);
    this.close();
  }

  close(): void {
    this.driver.close();
  }

  private accept(socket: DriverSocket): Connection | undefined {
    const context = this.contexts.match(socket.tuple);
    if (!context || this.draining) return undefined;
    if (this.connections.size >= this.connectionsMax) {
      context.connectionsRejected++;
      socket.write(Slice.of(context.options.tooManyConnections ?? ''));
      return undefined;
    }
    let connection: Connection;
    try {
      connection = new Connection(this.owner, context, socket);
    } catch (err) {
      this.owner.log.warn({ err }, 'closing a connection: its handler could not be opened');
      return undefined;
    }
    this.connections.add(connection);
    context.connections++;
    context.connectionsAccepted++;
    return connection;
  }
}
