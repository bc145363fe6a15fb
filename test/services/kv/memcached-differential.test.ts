import { describe, expect, test } from 'vitest';
import { Random } from '../../support/random.js';
import { PLACEMENTS, useReference, useTamed } from '../../support/servers.js';
import { lacksTool } from '../../support/system.js';
import { Wire } from '../../support/wire.js';

const OPCODES = {
  get: 0,
  set: 1,
  add: 2,
  replace: 3,
  delete: 4,
  getq: 9,
  noop: 10,
  getk: 12,
  getkq: 13,
  setq: 17,
  addq: 18,
  deleteq: 20,
};

function packet(opcode: number, { key = '', value = '', extras = '', opaque = 0, cas = 0n } = {}) {
  const header = Buffer.alloc(24);
  header.writeUInt16BE(0x8000 | opcode, 0);
  header.writeUInt16BE(key.length, 2);
  header.writeUInt8(extras.length, 4);
  header.writeUInt32BE(extras.length + key.length + value.length, 8);
  header.writeUInt32BE(opaque, 12);
  header.writeBigUInt64BE(cas, 16);
  return header.toString('latin1') + extras + key + value;
}

function storeExtras(flags: number, exptime: number) {
  const extras = Buffer.alloc(8);
  extras.writeUInt32BE(flags, 0);
  extras.writeUInt32BE(exptime, 4);
  return extras.toString('latin1');
}

async function readPacket(wire: Wire) {
  const header = Buffer.from(await wire.read(24), 'latin1');
  const body = await wire.read(header.readUInt32BE(8));
  return {
    head: header.toString('hex', 0, 16),
    opcode: header[1],
    status: header.readUInt16BE(6),
    cas: header.readBigUInt64BE(16),
    body,
  };
}

async function textReplies(port: number, requests: string[]) {
  const wire = (await Wire.connect(port)).send(requests.map((request) => `${request}version\r\n`).join(''));
  const replies = [];
  for (const request of requests) {
    // The servers count their CAS tokens differently.
    replies.push([
      request.slice(0, 80),
      (await wire.readUntil('VERSION ')).replace(/^(VALUE \S+ \d+ \d+) \d+/gm, '$1 CAS'),
    ]);
    await wire.readUntil('\r\n');
  }
  return replies;
}

async function binaryReplies(port: number, requests: string[]) {
  const wire = (await Wire.connect(port)).send(requests.join('') + packet(OPCODES.noop));
  const replies = [];
  for (let reply = await readPacket(wire); reply.opcode !== OPCODES.noop; reply = await readPacket(wire)) {
    replies.push({ ...reply, cas: reply.cas > 0n });
  }
  return replies;
}

describe.skipIf(lacksTool('memcached')).each(PLACEMENTS)('%s, beside memcached', (placement) => {
  const memcached = useReference('memcached');
  const tamed = useTamed(placement);

  async function expectSame(collect: (port: number, requests: string[]) => Promise<unknown[]>, requests: string[]) {
    const expected = await collect(memcached.port, requests);
    const actual = await collect(tamed.memcachedPort, requests);
    for (const [index, reply] of expected.entries()) expect(actual[index]).toEqual(reply);
    expect(actual).toHaveLength(expected.length);
  }

  function choices(seed: number) {
    const random = new Random(seed);
    return {
      random,
      key: () => `${seed}${random.pick(['a', 'b', 'c', '\xfc', 'k'.repeat(249)])}`,
      value: () => random.pick(['', 'v', 'two\r\nlines', 'w'.repeat(30_000)]),
      flags: () => random.pick([0, 1, 2 ** 32 - 1]),
      exptime: () => random.pick([0, 0, 1000, 2_592_000, 2_592_001, 2_100_000_000]),
    };
  }

  test.each([1, 2])('generated text commands (seed %d)', async (seed) => {
    const { random, key, value, flags, exptime } = choices(seed);
    const noreply = () => random.pick(['', '', ' noreply']);
    const store = (data = value()) =>
      `${random.pick(['set', 'add', 'replace'])} ${key()} ${flags()} ${random.chance(0.1) ? -1 : exptime()} ${data.length}${noreply()}\r\n${data}\r\n`;
    const makers = [
      store,
      store,
      () => `${random.pick(['get', 'gets'])} ${key()}\r\n`,
      () => `${random.pick(['get', 'gets'])}  ${key()} ${key()}  ${key()} \n`,
      () => `delete ${key()}${random.pick(['', ' 0'])}${noreply()}\r\n`,
    ];
    await expectSame(
      textReplies,
      Array.from({ length: 1500 }, () => random.pick(makers)()),
    );
  });

  test.each([3, 4])('generated binary commands (seed %d)', async (seed) => {
    const { random, key, value, flags, exptime } = choices(seed);
    const requests = Array.from({ length: 1500 }, (_, opaque) => {
      const name = random.pick(Object.keys(OPCODES).filter((other) => other !== 'noop'));
      const body = /^(set|add|replace)/.test(name) ? { value: value(), extras: storeExtras(flags(), exptime()) } : {};
      return packet(OPCODES[name], { key: key(), opaque, cas: random.chance(0.1) ? 2n ** 40n : 0n, ...body });
    });
    await expectSame(binaryReplies, requests);
  });

  test.each(
    [
      '\r\n',
      'bogus\r\n',
      'get\r\n',
      'get \r\n',
      'GET a\r\n',
      `get ${'k'.repeat(251)}\r\n`,
      'set a 0 0\r\n',
      'set a 0 0 -1\r\n',
      'set a 0 0 x\r\n',
      'set a 0 0 1\r\nxyz',
      'cas none 0 0 1 5\r\nx\r\n',
      'delete\r\n',
      'delete a 5\r\n',
      `delete ${'k'.repeat(251)}\r\n`,
      `set big 0 0 2000000\r\n${'get a\r\n'.repeat(300_000).slice(0, 2_000_000)}\r\n`,
    ].map((request) => [request.slice(0, 24), request]),
  )('the text request %j', (_, request) => expectSame(textReplies, [request]));

  test('refused binary requests leave the connection in step', async () => {
    const big = packet(OPCODES.set, { key: 'big', value: 'x'.repeat(2_000_000), extras: storeExtras(0, 0) });
    await expectSame(binaryReplies, [big, packet(0x4f), packet(OPCODES.get, { key: 'big' })]);
  });

  test('a malformed binary request ends the connection', async () => {
    const last = async (port: number) => (await Wire.connect(port)).send(packet(OPCODES.get)).readToEnd();
    expect(await last(tamed.memcachedPort)).toBe(await last(memcached.port));
  });

  test('a CAS token works once, in either protocol', async () => {
    for (const port of [memcached.port, tamed.memcachedPort]) {
      const [text, binary] = [await Wire.connect(port), await Wire.connect(port)];
      const [, token] = /VALUE t 0 1 (\d+)/.exec(
        await text.send('set t 0 0 1\r\n1\r\ngets t\r\n').readUntil('END\r\n'),
      );
      const set = packet(OPCODES.set, { key: 't', value: '2', extras: storeExtras(0, 0), cas: BigInt(token) });
      const { status, cas } = await readPacket(binary.send(set));
      expect([status, (await readPacket(binary.send(set))).status]).toEqual([0, 2]);
      text.send(`cas t 0 0 1 ${token}\r\n3\r\ncas t 0 0 1 ${cas}\r\n4\r\nget t\r\n`);
      expect(await text.readUntil('END')).toBe('EXISTS\r\nSTORED\r\nVALUE t 0 1\r\n4\r\n');
    }
  });
});
