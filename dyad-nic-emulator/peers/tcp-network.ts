import { createServer, type Socket } from 'node:net';
import { type Logger, listen } from '../../base/index.js';
import { FORMAT_VERSION } from '../format.js';
import { parseAddress } from './address.js';
import { Inbound, type InboundEvents } from './inbound.js';
import type { Content, Envelope, Message } from './messages.js';
import type { Network } from './network.js';
import { Outbound } from './outbound.js';

const CONFIRM_MS = 250;
const INBOUND_MAX = 256;

/** Peers over TCP; wire.ts has the protocol. */
export class TcpNetwork implements Network, InboundEvents {
  deliver: (message: Message) => void = () => {};
  private readonly server = createServer({ noDelay: true }, (socket) => this.accept(socket));
  private readonly outbound = new Map<number, Outbound>();
  /** In the order of their acceptance. */
  private readonly inbound = new Set<Inbound>();
  private readonly timer = setInterval(() => this.tick(), CONFIRM_MS).unref();
  private lastRefusal = '';

  constructor(
    private readonly id: number,
    private readonly peers: readonly string[],
    private readonly log: Logger,
  ) {
    this.server.maxConnections = INBOUND_MAX;
    // A failed accept loses one connection, which its peer dials again.
    this.server.on('error', () => {});
    for (const [to, address] of peers.entries()) {
      this.outbound.set(to, new Outbound(address, { tamed: FORMAT_VERSION, from: id, to }, log));
    }
  }

  async listen(): Promise<void> {
    const { host, port } = parseAddress(this.peers[this.id]);
    await listen(this.server, host, port);
  }

  start(deliver: (message: Message) => void): void {
    this.deliver = deliver;
  }

  send(to: number, envelope: Envelope, content: Content): void {
    this.outbound.get(to)?.send(envelope, content);
  }

  flush(): void {
    for (const peer of this.outbound.values()) peer.flush();
  }

  close(): void {
    clearInterval(this.timer);
    this.server.close();
    for (const connection of [...this.outbound.values(), ...this.inbound]) connection.close();
    this.outbound.clear();
  }

  /** Only the newest connection of a peer is heard, so nothing from before its restart can come after. */
  greeted(inbound: Inbound): void {
    const ofPeer = [...this.inbound].filter(({ hello }) => hello?.from === inbound.hello?.from);
    for (const older of ofPeer.slice(0, -1)) older.close();
  }

  refused(inbound: Inbound, reason: string): void {
    if (reason !== this.lastRefusal) this.log.error({ peer: inbound.socket.remoteAddress, reason }, 'refusing a peer');
    this.lastRefusal = reason;
  }

  private accept(socket: Socket): void {
    const inbound = new Inbound(socket, this.id, this);
    this.inbound.add(inbound);
    socket.on('close', () => this.inbound.delete(inbound));
  }

  private tick(): void {
    for (const inbound of this.inbound) inbound.confirm();
    for (const peer of this.outbound.values()) peer.checkSilence();
  }
}
