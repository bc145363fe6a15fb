import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Cluster } from '../../support/cluster.js';
import { resp } from '../../support/resp.js';
import { PLACEMENTS, useTamed } from '../../support/servers.js';
import { eventually } from '../../support/system.js';
import { exchange, Wire } from '../../support/wire.js';

const blockedOn = async (port: number) => Number(/blocked_clients:(\d+)/.exec(await exchange(port, 'INFO\r\n'))[1]);

/** Returns once the command has its place in the queue: a later write through the same replica is behind it in the log. */
async function block(port: number, command: string) {
  const before = await blockedOn(port);
  const wire = (await Wire.connect(port)).send(`${command}\r\n`);
  await eventually(async () => expect(await blockedOn(port)).toBe(before + 1));
  await exchange(port, 'DEL nothing\r\n');
  return wire;
}

async function expectReply(wire: Wire, reply: string) {
  expect(await wire.read(reply.length)).toBe(reply);
  wire.close();
}

describe.each(PLACEMENTS)('%s', (placement) => {
  const tamed = useTamed(placement);
  const call = (commands: string) => exchange(tamed.port, `${commands.replaceAll('; ', '\r\n')}\r\n`);

  test('waiters are served in their order, and the push counts all its elements', async () => {
    const wires = [];
    for (const command of ['BLPOP other q 0', 'BRPOP q 0', 'BLMPOP 0 1 q LEFT COUNT 2'])
      wires.push(await block(tamed.port, command));
    expect(await call('RPUSH q a b c d e; LRANGE q 0 -1')).toBe(`:5\r\n${resp('d')}`);
    await expectReply(wires[0], resp('q', 'a'));
    await expectReply(wires[1], resp('q', 'e'));
    await expectReply(wires[2], `*2\r\n$1\r\nq\r\n${resp('b', 'c')}`);
  });

  test('a move wakes the next waiter, and requests behind a blocked one wait for it', async () => {
    const mover = await block(tamed.port, 'BLMOVE from to LEFT LEFT 0\r\nLLEN to');
    const taker = await block(tamed.port, 'BLPOP to 0');
    await call('LPUSH from x');
    await expectReply(mover, '$1\r\nx\r\n:0\r\n');
    await expectReply(taker, resp('to', 'x'));
  });

  test('a waiter is woken only by its own type and database, also through RENAME and SWAPDB', async () => {
    const sorted = await block(tamed.port, 'BZPOPMIN z 0');
    const swapped = await block(tamed.port, 'BLPOP s 0');
    await call(
      'RPUSH z a; DEL z; SELECT 3; ZADD z 1 no; RPUSH s there; SELECT 0; ZADD y 2 yes; RENAME y z; SWAPDB 0 3',
    );
    await expectReply(sorted, resp('z', 'yes', 2));
    await expectReply(swapped, resp('s', 'there'));
  });

  test('a wait too long to keep is refused', async () => {
    const wire = (await Wire.connect(tamed.port)).send(resp('BLPOP', '\0'.repeat(9 * 2 ** 20), 0));
    await expectReply(wire, '-ERR the commands of blocked clients would have more than 8388608 bytes\r\n');
  });

  test('nothing is popped for a client that has timed out, left or been unblocked', async () => {
    await expectReply((await Wire.connect(tamed.port)).send('BLPOP gone 0.05\r\n'), '*-1\r\n');
    (await block(tamed.port, 'BLPOP gone 0')).close();
    await eventually(async () => expect(await blockedOn(tamed.port)).toBe(0));
    const wire = await block(tamed.port, 'CLIENT ID\r\nBLPOP gone 0');
    expect(await call(`CLIENT UNBLOCK ${(await wire.readUntil('\r\n')).slice(1)} ERROR`)).toBe(':1\r\n');
    await expectReply(wire, '-UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n');
    expect(await call('RPUSH gone a; LLEN gone')).toBe(':1\r\n:1\r\n');
  });
});

test('waiters on different replicas keep their order through a failover, and a dead one takes nothing', async () => {
  const cluster = await Cluster.forTest();
  const leader = await cluster.leader();
  const [a, b] = cluster.others(leader);
  const wires = [];
  for (const id of [b, leader, a, b, a]) wires.push(await block(cluster.port(id), 'BLPOP q 0'));
  await cluster.kill(leader);
  await cluster.leader([a, b]);
  expect(await cluster.call(a, 'RPUSH', 'q', 1, 2, 3, 4, 5)).toBe(5);
  for (const [index, wire] of wires.toSpliced(1, 1).entries()) await expectReply(wire, resp('q', index + 1));
  expect(await cluster.call(b, 'LLEN', 'q')).toBe(1);
});

test('a waiter outlives its host', async () => {
  const cluster = await Cluster.forTest(3, ['--snapshot-after', '4kb']);
  const [follower, other] = cluster.others(await cluster.leader());
  const wire = await block(cluster.port(follower), 'BLPOP q 0');
  for (let count = 0; count < 20; count++) await cluster.call(other, 'SET', 'filler', 'x'.repeat(1000));
  process.kill(Number((await cluster.info(follower)).dyad_host_pid), 'SIGKILL');
  await cluster.call(other, 'RPUSH', 'q', 'job');
  await expectReply(wire, resp('q', 'job'));
});

test('a waiter that was passed over while its replica stood still is served once, also after a replay', async () => {
  const cluster = await Cluster.forTest();
  const leader = await cluster.leader();
  const [slow] = cluster.others(leader);
  const [first, second] = [
    await block(cluster.port(slow), 'BLPOP q 0'),
    await block(cluster.port(leader), 'BLPOP q 0'),
  ];
  cluster.replicas[slow].child.kill('SIGSTOP');
  await cluster.call(leader, 'RPUSH', 'q', 1);
  await expectReply(second, resp('q', 1));
  cluster.replicas[slow].child.kill('SIGCONT');
  await cluster.serving(slow);
  process.kill(Number((await cluster.info(slow)).dyad_host_pid), 'SIGKILL');
  await eventually(async () => expect((await cluster.info(slow)).dyad_host_restarts).not.toBe('0'));
  await cluster.serving(slow);
  await cluster.call(slow, 'RPUSH', 'q', 2, 3);
  await expectReply(first, resp('q', 2));
  await cluster.call(slow, 'DEL', 'nothing');
  expect(await cluster.call(slow, 'LLEN', 'q')).toBe(1);
});

test('a work queue across replicas delivers each job once', async () => {
  const cluster = await Cluster.forTest();
  const done: number[] = [];
  const work = async (id: number) => {
    const client = await cluster.client(id);
    while (done.length < 300) {
      const job = await client.call('BLPOP', 'jobs', 0.01);
      if (job) done.push(Number(job[1]));
    }
  };
  const workers = [...cluster.ids, ...cluster.ids].map(work);
  const producers = await Promise.all(cluster.ids.map((id) => cluster.client(id)));
  for (let job = 0; job < 300; job++) {
    await producers[job % 3].call('RPUSH', 'jobs', job);
    if (job % 10 === 0) await sleep(10);
  }
  await Promise.all(workers);
  expect(done.sort((a, b) => a - b)).toEqual([...Array(300).keys()]);
});
