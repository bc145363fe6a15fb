import { join } from 'node:path';
import { type Bench, BOTH_CPUS, freePorts } from './bench.js';
import { fillKeys, redisBenchmark } from './redis-benchmark.js';
import { medianRatio, printTable, spread } from './report.js';

const POLICIES = ['sync', 'lazy'];
const LOAD = { test: 'get', connections: 20, pipeline: 1, requests: 30_000, keys: 120_000, valueBytes: 1000 };

/** GETs of a data set twice the resident limit, with a fast-path thread whose TLB the swapper has to reckon with. */
export async function benchmarkSwap(bench: Bench, rounds: number): Promise<void> {
  const ports = await freePorts(POLICIES.length);
  for (const [index, policy] of POLICIES.entries()) {
    const swap = ['--resident', '64mb', '--swap', join(bench.directory, policy)];
    bench.startKv(BOTH_CPUS, ports[index], '--threads', 1, '--shootdown', policy, ...swap);
    await fillKeys(await bench.connect(ports[index]), 0, LOAD.keys, LOAD.valueBytes);
    await redisBenchmark(ports[index], LOAD);
  }
  const [p99s, rates] = [POLICIES.map((): number[] => []), POLICIES.map((): number[] => [])];
  for (let round = 0; round < rounds; round++) {
    for (const [index, port] of ports.entries()) {
      const { rate, p99Ms } = await redisBenchmark(port, LOAD);
      p99s[index].push(p99Ms);
      rates[index].push(rate);
    }
  }
  printTable(`GET under swapping to a file; median (range) of ${rounds} rounds`, [
    ['shootdown', 'p99, ms', 'to sync', 'GET/s', 'to sync'],
    ...POLICIES.map((policy, index) => [
      policy,
      ...[spread(p99s[index], 2), medianRatio(p99s[index], p99s[0])],
      ...[spread(rates[index], 0), medianRatio(rates[index], rates[0])],
    ]),
  ]);
}
