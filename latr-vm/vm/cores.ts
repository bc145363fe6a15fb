import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { TamedError } from '../../base/index.js';
import type { CoreTicket, SharedTables } from './core.js';
import { CORES_MAX } from './layout.js';
import type { Segment } from './segment.js';
import type { States } from './states.js';

/** The threads, other than the owner, that are attached to an address space. */
export class Cores {
  private readonly ports = new Map<number, MessagePort>();

  constructor(
    private readonly tables: SharedTables,
    private readonly states: States,
    private readonly nodes: number,
  ) {}

  get count(): number {
    return this.ports.size;
  }

  /** Cores are dealt to the nodes in turn; the owner is core 0, on node 0. */
  attach(segments: readonly (Segment | undefined)[]): Required<CoreTicket> {
    let id = 1;
    while (this.ports.has(id)) id++;
    if (id >= CORES_MAX) throw new TamedError('TAMED_BAD_OPTION', `at most ${CORES_MAX - 1} threads can be attached`);
    const { port1, port2 } = new MessageChannel();
    this.ports.set(id, port1);
    // A thread's ports close when it ends, however it ends. A port tells of that only while it is listened to.
    port1.on('message', () => {}).on('close', () => this.ports.get(id) === port1 && this.detach(id));
    port1.unref();
    for (const [index, segment] of segments.entries())
      if (segment) port1.postMessage({ index, memory: segment.memory });
    return { ...this.tables, id, node: id % this.nodes, port: port2 };
  }

  /** Takes a core out of every mask, for good. */
  detach(id: number): void {
    this.states.setRunning(1 << id, false);
    this.ports.get(id)?.close();
    this.ports.delete(id);
  }

  announce(index: number, { memory }: Segment): void {
    for (const port of this.ports.values()) port.postMessage({ index, memory });
  }
}
