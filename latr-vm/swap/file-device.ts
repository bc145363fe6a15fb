import { readSync, statSync, writeSync } from 'node:fs';
import { constants, type FileHandle, open, rm } from 'node:fs/promises';
import { PAGE_BYTES } from '../vm/layout.js';
import type { SwapDevice } from './device.js';

/** Slot 0 is never used for a page. It marks the file as one that may be overwritten, and says who has it open. */
const MARK = /^tamed swap, process (\d+), descriptor (\d+)\n/;

/** Swap in a file. Its content means nothing to the next process, so it is never synced, and is deleted at the end. */
export class FileDevice implements SwapDevice {
  readonly losses = 0;

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
  ) {}

  static async open(path: string): Promise<FileDevice> {
    const file = await open(path, constants.O_RDWR | constants.O_CREAT, 0o600);
    try {
      await checkUnused(file);
      await file.truncate(0);
      await file.write(`tamed swap, process ${process.pid}, descriptor ${file.fd}\n`, 0);
      return new FileDevice(path, file);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  async read(slot: number, into: Buffer): Promise<void> {
    whole((await this.file.read(into, 0, PAGE_BYTES, slot * PAGE_BYTES)).bytesRead);
  }

  async write(slot: number, page: Buffer): Promise<void> {
    whole((await this.file.write(page, 0, PAGE_BYTES, slot * PAGE_BYTES)).bytesWritten);
  }

  readSync(slot: number, into: Buffer): void {
    whole(readSync(this.file.fd, into, 0, PAGE_BYTES, slot * PAGE_BYTES));
  }

  writeSync(slot: number, page: Buffer): void {
    whole(writeSync(this.file.fd, page, 0, PAGE_BYTES, slot * PAGE_BYTES));
  }

  async close(): Promise<void> {
    await rm(this.path, { force: true });
    await this.file.close();
  }
}

function whole(bytes: number): void {
  if (bytes < PAGE_BYTES) throw new Error('its file is cut short, or its disk is full');
}

async function checkUnused(file: FileHandle): Promise<void> {
  const stats = await file.stat();
  if (!stats.isFile()) throw new Error('it is not a regular file');
  if (stats.size === 0) return;
  const [, pid, fd] = MARK.exec((await file.read(Buffer.alloc(80), 0, 80, 0)).buffer.toString()) ?? [];
  if (pid === undefined) throw new Error('it holds other data, which would be overwritten');
  const isOwn = Number(pid) === process.pid && Number(fd) === file.fd;
  if (!isOwn && inodeOf(`/proc/${pid}/fd/${fd}`) === stats.ino) throw new Error(`process ${pid} is using it`);
}

function inodeOf(path: string): number | undefined {
  try {
    return statSync(path).ino;
  } catch {
    return undefined;
  }
}
