import { type Logger, limits, messageOf, silentLogger, systemCode, TamedError } from '../base/index.js';
import { type ReadMode, timing } from './consensus.js';
import { type Environment, realEnvironment } from './environment.js';
import { directHost } from './link/direct-link.js';
import { hostProcess } from './link/host-process.js';
import { LoneReplica } from './lone-replica.js';
import { Nic } from './nic/nic.js';
import { parseAddress } from './peers/address.js';
import { type Network, noNetwork } from './peers/network.js';
import { TcpNetwork } from './peers/tcp-network.js';
import type { Replica } from './replica.js';
import type { NicService, StateMachine } from './state-machine.js';
import { DiskStorage } from './storage/disk-storage.js';
import { FileDisk } from './storage/file-disk.js';
import { unusable } from './storage/identity.js';
import { lockDirectory } from './storage/lock.js';
import { MemoryStorage } from './storage/memory-storage.js';
import type { Claim } from './storage/open-directory.js';
import type { Storage } from './storage/storage.js';

/** Where a replica stands in its cluster, and where it keeps its data. */
export interface ClusterOptions {
  /** Every replica's peer address, by id. Without it the replica is standalone. */
  peers?: readonly string[] | undefined;
  id?: number | undefined;
  /** Without it nothing is written to disk. */
  dataDir?: string | undefined;
  reads?: ReadMode | undefined;
  log?: Logger | undefined;
}

export interface ReplicaOptions extends ClusterOptions {
  service: NicService;
  /** A state machine to run in this process, or a script that calls `runHost`, to run in its own. */
  host: { machine: StateMachine } | { script: string; args?: readonly string[] };
}

type Cleanup = () => void | Promise<void>;

/** Resolves once the replica has loaded its data and listens to its peers; it may not have found a leader yet. */
export async function startReplica(options: ReplicaOptions): Promise<Replica> {
  const { peers, id = 0, dataDir, reads = 'lease', service, host, log = silentLogger } = options;
  checkPlace(options);
  if (!peers && dataDir === undefined && 'machine' in host) return new LoneReplica(host.machine);

  const environment = realEnvironment(log);
  const cleanups: Cleanup[] = [];
  const stop = async (): Promise<void> => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  };
  try {
    const claim = { id, standalone: !peers, replicated: (peers?.length ?? 1) > 1 };
    const storage = await openStorage(dataDir, claim, environment, cleanups);
    const network = await openNetwork(id, peers, log, cleanups);
    const startHost = 'machine' in host ? directHost(host.machine) : hostProcess(host.script, host.args);
    const nic = new Nic({ id, peers: peers ?? [''], reads, service, environment, network, storage, startHost });
    const timer = setInterval(() => nic.tick(), timing.tickMs);
    cleanups.push(() => {
      clearInterval(timer);
      nic.stop();
    });
    const durability = dataDir === undefined ? 'memory' : 'fsync';
    return { session: (flow) => nic.session(flow), status: () => ({ ...nic.status(), durability }), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function checkPlace({ peers, id }: ClusterOptions): void {
  const refuse = (reason: string): never => {
    throw new TamedError('TAMED_BAD_OPTION', reason);
  };
  if (!peers) {
    if (id !== undefined) refuse('an id needs a list of peers');
    return;
  }
  peers.forEach(parseAddress);
  if (peers.length > limits.replicasMax) refuse(`a cluster has at most ${limits.replicasMax} replicas`);
  if (new Set(peers).size < peers.length) refuse('the list of peers names an address twice');
  if (id === undefined || peers[id] === undefined) {
    refuse(`with ${peers.length} peers, the id must be given and be from 0 to ${peers.length - 1}`);
  }
}

async function openStorage(
  dataDir: string | undefined,
  claim: Claim,
  environment: Environment,
  cleanups: Cleanup[],
): Promise<Storage> {
  if (dataDir === undefined) return new MemoryStorage(environment.randomId());
  try {
    const disk = await FileDisk.at(dataDir);
    cleanups.push(await lockDirectory(disk.name));
    const storage = await DiskStorage.open(disk, claim, environment);
    cleanups.push(() => storage.close());
    return storage;
  } catch (error) {
    throw error instanceof TamedError || !systemCode(error) ? error : unusable({ name: dataDir }, messageOf(error));
  }
}

async function openNetwork(
  id: number,
  peers: readonly string[] | undefined,
  log: Logger,
  cleanups: Cleanup[],
): Promise<Network> {
  if (!peers) return noNetwork;
  const network = new TcpNetwork(id, peers, log);
  cleanups.push(() => network.close());
  await network.listen();
  return network;
}
