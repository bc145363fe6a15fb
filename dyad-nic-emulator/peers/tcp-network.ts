import { createServer, type Socket } from 'node:net';
import { type Logger, listen, parseAddress } from '../../base/index.js';
import { FORMAT_VERSION } from '../format.js';
import { type Membership, NO_MEMBERSHIP } from '../log/membership.js';
import { Inbound, type InboundEvents } from './inbound.js';
import type { Content, Envelope, Message } from './messages.js';
import { isForeign, type Network } from './network.js';
import { Outbound } from './outbound.js';
import type { Hello } from './wire.js';

const CONFIRM_MS = 250;
const INBOUND_MAX = 256;

/**
 * Peers over TCP; wire.ts has the protocol. A peer's address is the one given at the start, unless it has joined since.
 * For any other peer it is the one in the membership, or failing that the one in its hello.
 */
export class TcpNetwork implements Network, InboundEvents {
  private membership = (): Membership => NO_MEMBERSHIP;
  private known = NO_MEMBERSHIP;
  private onMessage: (message: Message) => void = () => {};
  private readonly server = createServer({ noDelay: true }, (socket) => this.accept(socket));
  private readonly outbound = new Map<number, Outbound>();
  /** In the order of their acceptance. */
  private readonly inbound = new Set<Inbound>();
  private readonly timer = setInterval(() => this.tick(), CONFIRM_MS).unref();
  /** Each is logged once, although a refused peer keeps dialling. */
  private readonly refusals = new Set<string>();

  constructor(
    private readonly id: number,
    private readonly peers: readonly string[],
    private readonly log: Logger,
  ) {
    this.server.maxConnections = INBOUND_MAX;
    // A failed accept loses one connection, which its peer dials again.
    this.server.on('error', () => {});
    for (const [to, address] of peers.entries()) if (address) this.setAddress(to, address);
  }

  async listen(): Promise<void> {
    const { host, port } = parseAddress(this.peers[this.id]);
    await listen(this.server, host, port);
  }

  start(membership: () => Membership, deliver: (message: Message) => void): void {
    this.membership = membership;
    this.onMessage = deliver;
  }

  send(to: number, envelope: Envelope, content: Content): void {
    if (this.membership() !== this.known) this.learnAddresses(this.membership());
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
    this.membership = () => this.known;
  }

  greeted(inbound: Inbound, hello: Hello): void {
    if (!this.admits(inbound, hello)) return;
    if (!this.outbound.has(hello.from)) this.setAddress(hello.from, hello.address);
    // Only the newest connection of a peer is heard, so nothing from before its restart can come after.
    const ofPeer = [...this.inbound].filter((other) => other.open && other.hello?.from === hello.from);
    for (const older of ofPeer.slice(0, -1)) older.close();
  }

  deliver(inbound: Inbound, message: Message): void {
    if (this.admits(inbound, message)) this.onMessage(message);
  }

  refused(inbound: Inbound, reason: string): void {
    if (this.refusals.has(reason) || this.refusals.size >= INBOUND_MAX) return;
    this.refusals.add(reason);
    this.log.error({ peer: inbound.hello?.address ?? inbound.socket.remoteAddress, reason }, 'refusing a peer');
  }

  private admits(inbound: Inbound, { from, cluster }: { from: number; cluster: number }): boolean {
    const own = this.membership();
    if (!isForeign(cluster, own)) return true;
    const name = (id: number): string => id.toString(16);
    inbound.refuse(
      `replica ${from} is of cluster ${name(cluster)}, and replica ${this.id} of cluster ${name(own.cluster)}`,
    );
    return false;
  }

  private learnAddresses(membership: Membership): void {
    const before = this.known.members;
    this.known = membership;
    for (const { id, address } of membership.members) {
      const joined = before.length > 0 && !before.some((member) => member.id === id && member.address === address);
      if (joined || !this.outbound.has(id)) this.setAddress(id, address);
    }
  }

  private setAddress(to: number, address: string): void {
    if (this.outbound.get(to)?.address === address) return;
    const { id: from, peers } = this;
    const hello = (): Hello => ({
      tamed: FORMAT_VERSION,
      cluster: this.membership().cluster,
      from,
      to,
      address: peers[from],
    });
    const peer = new Outbound(address, hello, this.log);
    this.outbound.get(to)?.close();
    this.outbound.set(to, peer);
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
