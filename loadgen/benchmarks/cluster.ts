import type { ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import { type Bench, freePorts, HOST } from './bench.js';

export const IDS = [0, 1, 2];

/** Three durable replicas. Replica 0 leads at first. */
export class BenchCluster {
  readonly processes: ChildProcess[] = [];

  private constructor(
    private readonly bench: Bench,
    readonly ports: number[],
    private readonly peers: string,
    private readonly cpusOf: (id: number) => string,
  ) {}

  static async start(bench: Bench, cpusOf: (id: number) => string): Promise<BenchCluster> {
    const ports = await freePorts(2 * IDS.length);
    const peers = ports.splice(IDS.length).map((port) => `${HOST}:${port}`);
    const cluster = new BenchCluster(bench, ports, peers.join(), cpusOf);
    for (const id of IDS) cluster.startReplica(id);
    return cluster;
  }

  startReplica(id: number): void {
    const flags = ['--peers', this.peers, '--id', id, '--data-dir', join(this.bench.directory, `replica-${id}`)];
    this.processes[id] = this.bench.startKv(this.cpusOf(id), this.ports[id], ...flags);
  }
}
