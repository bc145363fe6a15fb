import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { CLIENT_CPU, HOST } from './bench.js';

export interface Load {
  readonly test: string;
  readonly requests: number;
  readonly connections: number;
  readonly pipeline: number;
  readonly keys: number;
  readonly valueBytes: number;
}

/** The key that redis-benchmark makes of a random number. */
export function keyOf(index: number): string {
  return `key:${String(index).padStart(12, '0')}`;
}

/** Runs Redis's own load generator on the client's CPU, and returns its requests per second. */
export async function redisBenchmark(port: number, load: Load): Promise<number> {
  const { test, requests, connections, pipeline, keys, valueBytes } = load;
  const flags = { h: HOST, p: port, t: test, n: requests, c: connections, P: pipeline, r: keys, d: valueBytes };
  const words = Object.entries(flags).flatMap(([name, value]) => [`-${name}`, String(value)]);
  const { stdout } = await promisify(execFile)('taskset', ['-c', CLIENT_CPU, 'redis-benchmark', '--csv', ...words]);
  const rate = Number(stdout.trim().split('\n').at(-1)?.split('","')[1]);
  if (!(rate > 0)) throw new Error(`redis-benchmark printed no rate: ${stdout}`);
  return rate;
}
