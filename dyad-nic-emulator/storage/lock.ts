/*
 * Node has no file locks, so a directory is locked by listening on a Unix socket inside it: the kernel stops
 * answering the moment the process dies, which no file of pids can promise. Each contender listens first and looks
 * for others second, so two can both lose but never both win.
 */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readdir, rm, symlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemCode, TamedError } from '../../base/index.js';

const LOCK_NAME = /^lock-(\d+)-[0-9a-f]+$/;
/** A socket's whole path must fit in about 104 bytes. */
const DIRECTORY_BYTES_MAX = 72;

/** Resolves to the function that unlocks. */
export async function lockDirectory(directory: string): Promise<() => Promise<void>> {
  const own = `lock-${process.pid}-${randomBytes(4).toString('hex')}`;
  const server = createServer((socket) => socket.destroy()).unref();
  const unlock = async (): Promise<void> => {
    server.close();
    await rm(join(directory, own), { force: true });
  };
  try {
    await withShortPath(directory, async (path) => {
      await once(server.listen(join(path, own)), 'listening');
      for (const name of await readdir(directory)) {
        const pid = name !== own && LOCK_NAME.exec(name)?.[1];
        if (!pid) continue;
        if (await isHeld(join(path, name))) {
          throw new TamedError('TAMED_DATA_LOCKED', `the data directory ${directory} is locked by process ${pid}`);
        }
        await rm(join(directory, name), { force: true });
      }
    });
  } catch (error) {
    await unlock();
    throw error;
  }
  return unlock;
}

async function isHeld(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(systemCode(error));
  } finally {
    socket.destroy();
  }
}

async function withShortPath(directory: string, use: (path: string) => Promise<void>): Promise<void> {
  if (Buffer.byteLength(directory) <= DIRECTORY_BYTES_MAX) return use(directory);
  const scratch = await mkdtemp(join(Buffer.byteLength(tmpdir()) < 56 ? tmpdir() : '/tmp', 'tamed-'));
  try {
    await symlink(directory, join(scratch, 'd'));
    await use(join(scratch, 'd'));
  } finally {
    await rm(scratch, { recursive: true });
  }
}
