// Data stored by any release must open whole in every later one. Never regenerate a fixture; add one per version.
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { FORMAT_VERSION } from '../../dyad-nic-emulator/format.js';
import { startKv } from '../../services/kv/index.js';
import { Cluster } from '../support/cluster.js';
import { resp } from '../support/resp.js';
import { ROOT, scratchDirectory } from '../support/system.js';
import { exchange } from '../support/wire.js';

const fixture = (version: number, name = '') => join(ROOT, `test/fixtures/format-${version}`, name);

/** The same keys were written twice, in every protocol: once before the snapshot, and once after it. */
async function expectFormat1(port: number, memcachedPort: number, counter: number) {
  for (const where of ['snapshot', 'log']) {
    const redis = `GET ${where}:bytes\r\nGET ${where}:float\r\nPEXPIRETIME ${where}:expiring\r\nEXISTS ${where}:gone\r\n`;
    expect(await exchange(port, redis)).toBe('$4\r\n\0\xff\r\n\r\n$3\r\n0.1\r\n:4102444800123\r\n:0\r\n');
    const memcached = `VALUE ${where}:text 4294967295 2\r\nhi\r\nVALUE ${where}:binary 7 2\r\nho\r\nEND\r\n`;
    expect(await exchange(memcachedPort, `get ${where}:text ${where}:binary\r\n`)).toBe(memcached);
    for (const [form, size] of [
      ['short', 2],
      ['long', 140],
    ] as const) {
      const [key, names] = [`${where}:${form}`, Array.from({ length: size }, (_, index) => `m${index}`)];
      const reads = `LRANGE ${key}:list 0 -1\r\nZREVRANGE ${key}:zset 0 -1\r\nHMGET ${key}:hash ${names.join(' ')}\r\nSMISMEMBER ${key}:set ${names.join(' ')}\r\nZSCORE ${key}:zset m1\r\n`;
      const replies = [
        resp(...names),
        resp(...names),
        resp(...names.keys()),
        `*${size}\r\n${':1\r\n'.repeat(size)}`,
        '$4\r\n-0.5\r\n',
      ];
      expect(await exchange(port, `SELECT 5\r\n${reads}`)).toBe(`+OK\r\n${replies.join('')}`);
    }
    expect(await exchange(port, `SELECT 5\r\nLRANGE ${where}:queue 0 -1\r\n`)).toBe(`+OK\r\n${resp('b')}`);
  }
  expect(await exchange(port, 'CONFIG GET hz\r\nCONFIG GET slowlog-max-len\r\n')).toBe(
    resp('hz', 33) + resp('slowlog-max-len', 33),
  );
  expect(await exchange(port, 'DBSIZE\r\nINCR counter\r\n')).toBe(`:11\r\n:${counter + 1}\r\n`);
}

test('the present format has a fixture', () => {
  expect(existsSync(fixture(FORMAT_VERSION))).toBe(true);
});

test('format 1, standalone', async () => {
  const dataDir = scratchDirectory();
  cpSync(fixture(1, 'standalone'), dataDir, { recursive: true });
  const server = await startKv({ port: 0, memcachedPort: 0, dataDir });
  onTestFinished(() => server.stop());
  await expectFormat1(server.port, server.memcachedPort, 24);
});

test('format 1, a cluster that has moved to other addresses', async () => {
  const cluster = await Cluster.forTest();
  await cluster.kill(...cluster.ids);
  for (const id of cluster.ids) cluster.replaceData(id, fixture(1, `replica-${id}`));
  await cluster.start(...cluster.ids);
  await expectFormat1(cluster.port(2), cluster.memcachedPort(2), 25);
});
