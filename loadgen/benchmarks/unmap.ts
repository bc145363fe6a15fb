import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { AddressSpace, type ShootdownPolicy, Slice } from '../../latr-vm/index.js';
import { medianRatio, printTable, spread } from './report.js';
import { ADDRESS, DONE, PAGE_BYTES, PAGES, ROUND, STOP } from './unmap-board.js';

const THREADS = [1, 2, 4];
const PAGE_COUNTS = [1, 16, 512];
const POLICIES: ShootdownPolicy[] = ['sync', 'abis', 'lazy'];
const ROUND_MS = 60;
const BYTE = Slice.of('x');

/**
 * The dissertation's microbenchmark: one thread maps pages, all threads touch them, and the first unmaps them. Only the unmap
 * is timed. The other threads stay busy, and sweep between any two reads, as if interrupted at once.
 */
export async function benchmarkUnmap(_bench: unknown, rounds: number): Promise<void> {
  const rows = [['other threads', 'pages', 'sync, µs', 'abis, µs', 'lazy, µs', 'lazy to sync']];
  for (const threads of THREADS) {
    const rigs = await Promise.all(POLICIES.map((policy) => Rig.start(policy, threads)));
    for (const pages of PAGE_COUNTS) {
      const micros = rigs.map((): number[] => []);
      for (let round = -1; round < rounds; round++) {
        for (const [index, rig] of rigs.entries()) {
          const mean = rig.measure(pages);
          if (round >= 0) micros[index].push(mean);
        }
      }
      rows.push([
        `${threads}`,
        `${pages}`,
        ...micros.map((values) => spread(values, 2)),
        medianRatio(micros[2], micros[0]),
      ]);
    }
    await Promise.all(rigs.map((rig) => rig.stop()));
  }
  printTable(`Mean time of one unmap; median (range) of ${rounds} rounds`, rows);
}

class Rig {
  private readonly space: AddressSpace;
  private readonly board = new Int32Array(new SharedArrayBuffer(64));
  private readonly workers: Worker[];

  private constructor(shootdown: ShootdownPolicy, threads: number) {
    this.space = new AddressSpace({ shootdown });
    this.board[STOP] = 1;
    this.workers = Array.from({ length: threads }, () => {
      const ticket = this.space.attach();
      const options = { workerData: { ticket, board: this.board }, transferList: [ticket.port] };
      return new Worker(new URL('./unmap-thread.js', import.meta.url), options);
    });
  }

  static async start(shootdown: ShootdownPolicy, threads: number): Promise<Rig> {
    const rig = new Rig(shootdown, threads);
    await Promise.all(rig.workers.map((worker) => once(worker, 'message')));
    return rig;
  }

  measure(pages: number): number {
    const { space, board } = this;
    Atomics.store(board, STOP, 0);
    Atomics.notify(board, STOP);
    let totalMs = 0;
    let count = 0;
    for (const endMs = performance.now() + ROUND_MS; performance.now() < endMs || count < 5; count++) {
      const address = space.map(pages);
      for (let page = 0; page < pages; page++) space.core.write(address, page * PAGE_BYTES, BYTE);
      this.haveTouched(address, pages);
      const startMs = performance.now();
      space.unmap(address, pages);
      totalMs += performance.now() - startMs;
    }
    Atomics.store(board, STOP, 1);
    return (totalMs * 1000) / count;
  }

  async stop(): Promise<void> {
    await Promise.all(this.workers.map((worker) => worker.terminate()));
  }

  private haveTouched(address: number, pages: number): void {
    const { board } = this;
    board[ADDRESS] = address;
    board[PAGES] = pages;
    Atomics.store(board, DONE, 0);
    Atomics.add(board, ROUND, 1);
    while (Atomics.load(board, DONE) < this.workers.length);
  }
}
