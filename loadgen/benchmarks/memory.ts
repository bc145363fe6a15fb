import { readFileSync } from 'node:fs';
import { type Bench, cpuSeconds, freePorts, SERVER_CPU } from './bench.js';
import { fillKeys, redisBenchmark } from './redis-benchmark.js';
import { medianRatio, printTable, spread } from './report.js';

const SIZES = [1_000_000, 10_000_000];
const LOAD = { connections: 50, pipeline: 16, requests: 500_000, valueBytes: 128 };

function residentBytes(pid: number): number {
  return 1024 * Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1]);
}

/** What a key costs in memory, and an operation in CPU time, as the keyspace grows. */
export async function benchmarkMemory(bench: Bench, rounds: number): Promise<void> {
  const ports = await freePorts(2);
  const pids = [bench.startRedis(SERVER_CPU, ports[0]), bench.startKv(SERVER_CPU, ports[1])].map(
    ({ pid }) => pid as number,
  );
  const clients = await Promise.all(ports.map((port) => bench.connect(port)));
  const emptyBytes = pids.map(residentBytes);
  const rows = [['keys', 'figure', 'Redis', 'tamed', 'to Redis']];
  const addRow = (keys: number, figure: string, [redis, tamed]: number[][], digits: number): void =>
    void rows.push([
      keys.toLocaleString('en-US'),
      figure,
      spread(redis, digits),
      spread(tamed, digits),
      medianRatio(tamed, redis),
    ]);

  for (const [index, keys] of SIZES.entries()) {
    console.error(`filling to ${keys} keys`);
    for (const client of clients) await fillKeys(client, SIZES[index - 1] ?? 0, keys, LOAD.valueBytes);
    addRow(
      keys,
      'added RSS per key, bytes',
      pids.map((pid, server) => [(residentBytes(pid) - emptyBytes[server]) / keys]),
      0,
    );
    for (const test of ['get', 'set']) {
      const micros: number[][] = [[], []];
      for (let round = 0; round < rounds; round++) {
        for (const [server, port] of ports.entries()) {
          const startSeconds = cpuSeconds([pids[server]]);
          await redisBenchmark(port, { ...LOAD, test, keys });
          micros[server].push(((cpuSeconds([pids[server]]) - startSeconds) * 1e6) / LOAD.requests);
        }
      }
      addRow(keys, `CPU µs per ${test.toUpperCase()}`, micros, 2);
    }
  }
  printTable(`Standalone, 128-byte values, pipeline 16; median (range) of ${rounds} rounds`, rows);
}
