import { type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Disk, DiskFile } from './disk.js';

/** A real directory. Every call runs on libuv's thread pool, off the event loop. */
export class FileDisk implements Disk {
  private constructor(readonly name: string) {}

  /** Creates the directory if need be, durably. */
  static async at(path: string): Promise<FileDisk> {
    const directory = resolve(path);
    await mkdir(directory, { recursive: true, mode: 0o700 });
    if ((await readdir(directory)).length === 0) {
      for (let child = directory; child !== dirname(child); child = dirname(child)) {
        // An ancestor that cannot be opened is not one that was just created.
        await syncDirectory(dirname(child)).catch(() => {});
      }
    }
    return new FileDisk(directory);
  }

  list(): Promise<string[]> {
    return readdir(this.name);
  }

  async open(name: string): Promise<DiskFile> {
    return new File(await open(join(this.name, name), 'r+'));
  }

  async create(name: string): Promise<DiskFile> {
    return new File(await open(join(this.name, name), 'w+', 0o600));
  }

  rename(from: string, to: string): Promise<void> {
    return rename(join(this.name, from), join(this.name, to));
  }

  remove(name: string): Promise<void> {
    return rm(join(this.name, name), { force: true });
  }

  sync(): Promise<void> {
    return syncDirectory(this.name);
  }
}

async function syncDirectory(path: string): Promise<void> {
  const handle = await open(path, 'r');
  await handle.sync().finally(() => handle.close());
}

class File implements DiskFile {
  constructor(private readonly handle: FileHandle) {}

  async size(): Promise<number> {
    return (await this.handle.stat()).size;
  }

  async read(position: number, length: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafeSlow(length);
    let done = 0;
    while (done < length) {
      const { bytesRead } = await this.handle.read(buffer, done, length - done, position + done);
      if (bytesRead === 0) break;
      done += bytesRead;
    }
    return buffer.subarray(0, done);
  }

  async write(position: number, parts: readonly Buffer[]): Promise<void> {
    const length = parts.reduce((sum, part) => sum + part.length, 0);
    let done = (await this.handle.writev(parts as Buffer[], position)).bytesWritten;
    // A short write hides its cause, such as a full disk; writing the rest brings it out.
    const whole = done < length ? Buffer.concat(parts) : undefined;
    while (whole && done < length) {
      done += (await this.handle.write(whole, done, length - done, position + done)).bytesWritten;
    }
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}
