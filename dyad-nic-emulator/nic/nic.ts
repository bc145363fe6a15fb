import { ByteQueue, limits, Slice } from '../../base/index.js';
import type { Flow } from '../../xps-runtime/index.js';
import { type ConsensusCore, type CoreEffects, type Instant, NO_LEADER, type ReadMode } from '../consensus.js';
import type { Environment } from '../environment.js';
import type { Connect } from '../link/link.js';
import type { Message } from '../peers/messages.js';
import type { Network } from '../peers/network.js';
import type { ReplicaStatus, Session } from '../replica.js';
import type { NicService, Refusal } from '../state-machine.js';
import type { Storage } from '../storage/storage.js';
import { VrCore } from '../vr/core.js';
import { NO_QUORUM } from './context.js';
import { HostPort } from './host-port.js';
import { NicSession, type SessionParts } from './nic-session.js';
import { Proposals } from './proposals.js';
import { ReadBarrier } from './read-barrier.js';

export interface NicSetup {
  readonly id: number;
  readonly peers: readonly string[];
  readonly reads: ReadMode;
  readonly service: NicService;
  readonly environment: Environment;
  readonly network: Network;
  readonly storage: Storage;
  readonly startHost: Connect;
}

/**
 * The emulated SmartNIC (Figure 5.2): joins a consensus core to its clients, peers, disk and host. Events only mark
 * work as due; it is done together at the end of the turn, which is where all batching comes from.
 */
export class Nic implements SessionParts {
  readonly environment: Environment;
  readonly core: ConsensusCore;
  readonly proposals: Proposals;
  readonly barrier: ReadBarrier;
  readonly host: HostPort;
  outage: string | undefined = undefined;

  private turnDue = false;
  private stopped = false;
  private ledMs: number;
  private announced = '';
  private readonly strangers = new Set<number>();
  private readonly refused = new ByteQueue();

  constructor(private readonly setup: NicSetup) {
    const { id, peers, reads, service, environment, network, storage, startHost } = setup;
    const incarnation = environment.randomId();
    this.environment = environment;
    this.ledMs = environment.monotonicMs();
    this.core = new VrCore({ id, peers, reads, incarnation, ...storage.restored }, this.effects(), this.now());
    this.proposals = new Proposals(this, id, incarnation);
    this.barrier = new ReadBarrier(this);
    const { log } = storage.restored;
    this.host = new HostPort(this, { log, incarnation, service, proposals: this.proposals, startHost });

    network.start((message) => this.receive(message));
    storage.start({
      viewPersisted: (view) => {
        this.core.viewPersisted(view, this.now());
        this.wake();
      },
      logPersisted: (op) => {
        this.core.logPersisted(op);
        this.wake();
      },
    });
    this.tick();
  }

  session(flow: Flow): Session {
    return new NicSession(this, flow);
  }

  status(): Omit<ReplicaStatus, 'durability'> {
    const { role, view, leader, commit } = this.core;
    const { id, storage } = this.setup;
    const members = storage.restored.log.membership.members.length;
    const ready = leader !== NO_LEADER && role !== 'recovering' && this.host.current && !storage.failure;
    return { id, role, view, leader, commit, applied: this.host.appliedOp, members, hostPid: this.host.pid, ready };
  }

  /** Call it every `timing.tickMs`. */
  tick(): void {
    const now = this.now();
    this.core.tick(now);
    this.setup.storage.tick();
    this.host.tick();
    if (this.core.leader !== NO_LEADER) this.ledMs = now.monotonicMs;
    this.outage = now.monotonicMs - this.ledMs >= limits.requestTimeoutMs ? NO_QUORUM : undefined;
    this.announceRole();
    this.wake();
  }

  stop(): void {
    this.stopped = true;
    this.host.stop();
  }

  now(): Instant {
    return { monotonicMs: this.environment.monotonicMs(), wallMs: this.environment.wallMs() };
  }

  wake(): void {
    if (this.turnDue) return;
    this.turnDue = true;
    this.environment.defer(this.endTurn);
  }

  refusal(tag: number, request: Slice, refusal: Refusal): Slice {
    this.refused.clear();
    this.setup.service.refuse(tag, new Slice().point(request, request.start, request.end), refusal, this.refused);
    return this.refused;
  }

  private readonly endTurn = (): void => {
    this.turnDue = false;
    if (this.stopped) return;
    const { storage, network } = this.setup;
    if (this.core.leader !== NO_LEADER) this.outage = undefined;
    this.proposals.flush(storage.failure && `this replica cannot write to its disk (${storage.failure})`);
    this.barrier.ask();
    this.core.flush(this.now());
    network.flush();
    storage.flush(this.host.appliedOp);
    this.host.flush();
    this.barrier.release(this.host.appliedOp);
  };

  private receive(message: Message): void {
    const { cluster } = this.setup.storage.restored.log.membership;
    if (message.cluster === cluster || message.cluster === 0 || cluster === 0) {
      this.core.receive(message, this.now());
      this.wake();
    } else if (!this.strangers.has(message.from)) {
      this.strangers.add(message.from);
      const fields = { cluster, peerCluster: message.cluster };
      this.environment.log.error(fields, `refusing replica ${message.from}: it belongs to another cluster`);
    }
  }

  private effects(): CoreEffects {
    const { network, storage } = this.setup;
    return {
      send: (to, envelope, content) => network.send(to, envelope, content),
      persistView: (view) => storage.persistView(view),
      persistLog: (fromOp) => storage.persistLog(fromOp),
      readIndexKnown: (id, op) => this.barrier.onReadIndex(id, op),
    };
  }

  private announceRole(): void {
    const { role, view, leader } = this.core;
    let news = leader === NO_LEADER ? 'waiting for a leader' : `following replica ${leader}`;
    if (role === 'leader') news = 'leading';
    if (role === 'recovering' && leader !== NO_LEADER) news = `catching up with replica ${leader}`;
    if (news !== this.announced) this.environment.log.info({ view }, news);
    this.announced = news;
  }
}
