import { type Bench, freePorts, SERVER_CPU } from './bench.js';
import { runRedisBenchmark } from './redis-benchmark.js';
import { medianRatio, printTable, spread } from './report.js';

const SHORT_TESTS = 'ping,set,get,incr,lpush,rpush,lpop,rpop,sadd,hset,spop,zadd,zpopmin,mset';
const SHORT_REQUESTS = 500_000;
/** An LRANGE takes up to a hundred times as long as the others. */
const LONG_REQUESTS = 30_000;

/** All of redis-benchmark's default tests, with its default key, value and connections. The first round is a warm-up. */
export async function benchmarkCommands(bench: Bench, rounds: number): Promise<void> {
  const ports = await freePorts(2);
  bench.startRedis(SERVER_CPU, ports[0]);
  bench.startKv(SERVER_CPU, ports[1]);
  const clients = await Promise.all(ports.map((port) => bench.connect(port)));
  const rates = new Map<string, number[][]>();
  for (let round = 0; round <= rounds; round++) {
    console.error(`round ${round} of ${rounds}`);
    for (const [t, n] of [
      [SHORT_TESTS, SHORT_REQUESTS],
      ['lrange', LONG_REQUESTS],
    ]) {
      for (const [server, port] of ports.entries()) {
        await clients[server].call('FLUSHALL');
        for (const { test, rate } of await runRedisBenchmark(port, { t, n, P: 16 })) {
          if (round === 0) rates.set(test, [[], []]);
          else rates.get(test)?.[server].push(rate);
        }
      }
    }
  }
  printTable(`redis-benchmark's default tests at pipeline 16, per second; median (range) of ${rounds} rounds`, [
    ['test', 'Redis', 'tamed, standalone', 'to Redis'],
    ...[...rates]
      .filter(([test]) => !test.includes('needed to benchmark'))
      .map(([test, [redis, tamed]]) => [
        test.split(' ')[0],
        spread(redis, 0),
        spread(tamed, 0),
        medianRatio(tamed, redis),
      ]),
  ]);
}
