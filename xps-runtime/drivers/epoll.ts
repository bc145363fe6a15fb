/*
 * The native driver. Node's `net` crosses into JavaScript, and allocates, once per read; this one crosses once per
 * batch of ready sockets and hands out windows on one arena.
 */
import { lookup } from 'node:dns/promises';
import { getSystemErrorName } from 'node:util';
import { cannotListen, Fifo, Slice } from '../../base/index.js';
import type { FiveTuple } from '../predicate.js';
import type { Accept, Driver, DriverSocket, SocketEvents } from './driver.js';
import {
  type EpollAddon,
  FLAG_ACCEPT,
  FLAG_BROKEN,
  FLAG_ENDED,
  FLAG_WRITABLE,
  type Poller,
  ROW_WORDS,
  ROWS_MAX,
  WATCH_LISTENER,
  WATCH_READ,
  WATCH_WRITE,
} from './epoll-addon.js';

const ARENA_BYTES = 1024 * 1024;
const ACCEPTS_PER_BATCH_MAX = 64;
/** How long a listener rests when the process is out of descriptors, instead of spinning. */
const ACCEPT_REST_MS = 100;

export class EpollDriver implements Driver {
  readonly name = 'epoll';
  readonly poller: Poller;
  /** By file descriptor. */
  readonly sockets: (EpollSocket | undefined)[] = [];
  private readonly listeners = new Map<number, Accept>();
  private readonly arena = new Slice(Buffer.allocUnsafeSlow(ARENA_BYTES));
  private readonly table = new Int32Array(ROWS_MAX * ROW_WORDS);
  private readonly received = new Slice();
  private open = true;
  private inBatch = false;
  private readonly deferred = new Fifo<() => void>();

  constructor(
    readonly addon: EpollAddon,
    dedicated: boolean,
  ) {
    this.poller = addon.openPoller(this.arena.bytes, this.table, (rows) => this.onBatch(rows), dedicated ? 1 : 0);
  }

  async listen(host: string, port: number, accept: Accept): Promise<number> {
    try {
      const { address } = await lookup(host);
      if (!this.open) throw new Error('the driver is closed');
      const fd = this.addon.listen(address, port);
      if (fd < 0) throw Object.assign(new Error(getSystemErrorName(fd)), { code: getSystemErrorName(fd) });
      this.listeners.set(fd, accept);
      this.addon.watch(this.poller, fd, WATCH_LISTENER | WATCH_READ);
      return this.endpoint(fd, 0).port;
    } catch (error) {
      throw cannotListen(host, port, error);
    }
  }

  adopt(fd: number, accept: Accept): void {
    const socket = new EpollSocket(this, fd, this.tupleOf(fd));
    this.sockets[fd] = socket;
    socket.events = accept(socket);
    if (!socket.events) socket.close(false);
    else if (this.addon.watch(this.poller, fd, WATCH_READ) < 0) socket.fail();
  }

  defer(task: () => void): void {
    if (this.inBatch) this.deferred.push(task);
    else queueMicrotask(task);
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    for (const fd of this.listeners.keys()) this.addon.close(this.poller, fd, 0);
    this.listeners.clear();
    for (const socket of this.sockets) socket?.fail();
    this.addon.closePoller(this.poller);
  }

  private onBatch(rows: number): void {
    const { table } = this;
    let accepting = false;
    this.inBatch = true;
    for (let row = 0; row < rows * ROW_WORDS; row += ROW_WORDS) {
      const flags = table[row + 1];
      if (flags === FLAG_ACCEPT) accepting = true;
      const socket = this.sockets[table[row]];
      if (socket === undefined) continue;
      if (table[row + 3] > table[row + 2]) {
        socket.events?.received(this.received.point(this.arena, table[row + 2], table[row + 3]));
      }
      if (flags !== 0) socket.onFlags(flags);
    }
    while (this.deferred.length > 0) this.deferred.shift()?.();
    this.inBatch = false;
    // Last, because a new socket may get the descriptor of one that was closed above and still has a row.
    if (accepting) for (const [fd, accept] of this.listeners) this.acceptAll(fd, accept);
  }

  private acceptAll(listener: number, accept: Accept): void {
    for (let count = 0; count < ACCEPTS_PER_BATCH_MAX && this.open; count++) {
      const fd = this.addon.accept(listener);
      if (fd < 0) {
        if (getSystemErrorName(fd) !== 'EAGAIN') this.rest(listener);
        return;
      }
      this.adopt(fd, accept);
    }
  }

  private rest(listener: number): void {
    this.addon.watch(this.poller, listener, WATCH_LISTENER);
    const resume = (): unknown => this.open && this.addon.watch(this.poller, listener, WATCH_LISTENER | WATCH_READ);
    setTimeout(resume, ACCEPT_REST_MS).unref();
  }

  private tupleOf(fd: number): FiveTuple {
    const { address: localAddress, port: localPort } = this.endpoint(fd, 0);
    const { address: remoteAddress, port: remotePort } = this.endpoint(fd, 1);
    return { protocol: 'tcp', localAddress, localPort, remoteAddress, remotePort };
  }

  private endpoint(fd: number, remote: 0 | 1): { address: string; port: number } {
    const [address, port = 0] = this.addon.endpoint(fd, remote).split(' ');
    return { address, port: Number(port) };
  }
}

class EpollSocket implements DriverSocket {
  events: SocketEvents | undefined = undefined;
  private watched = WATCH_READ;
  private peerEnded = false;

  constructor(
    private readonly driver: EpollDriver,
    private fd: number,
    readonly tuple: FiveTuple,
  ) {}

  write(bytes: Slice): number {
    const sent = this.driver.addon.send(this.fd, bytes.bytes, bytes.start, bytes.end);
    if (sent < 0) return -1;
    if (sent < bytes.length) this.watch(WATCH_WRITE, true);
    return sent;
  }

  setReading(reading: boolean): void {
    this.watch(WATCH_READ, reading && !this.peerEnded);
  }

  end(): void {
    this.driver.addon.shutdown(this.fd);
  }

  close(reset: boolean): void {
    if (this.fd < 0) return;
    this.driver.sockets[this.fd] = undefined;
    this.driver.addon.close(this.driver.poller, this.fd, reset ? 1 : 0);
    this.fd = -1;
    this.events = undefined;
  }

  /** Only while it is being accepted, before it is watched. */
  release(): number {
    const { fd } = this;
    this.driver.sockets[fd] = undefined;
    this.fd = -1;
    return fd;
  }

  fail(): void {
    const { events } = this;
    this.close(false);
    events?.closed();
  }

  onFlags(flags: number): void {
    if (flags & FLAG_BROKEN) this.fail();
    if (flags & FLAG_WRITABLE) {
      this.watch(WATCH_WRITE, false);
      this.events?.writable();
    }
    if (flags & FLAG_ENDED) {
      this.peerEnded = true;
      this.watch(WATCH_READ, false);
      this.events?.ended();
    }
  }

  private watch(what: number, on: boolean): void {
    const watched = on ? this.watched | what : this.watched & ~what;
    if (watched === this.watched || this.fd < 0) return;
    this.watched = watched;
    this.driver.addon.watch(this.driver.poller, this.fd, watched);
  }
}
