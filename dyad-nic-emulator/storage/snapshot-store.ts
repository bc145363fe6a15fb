import { invariant } from '../../base/index.js';
import { type Disk, type DiskFile, withFile } from './disk.js';
import {
  decodeSnapshotHeader,
  encodeSnapshotHeader,
  type Frame,
  FrameWriter,
  joinPieces,
  readFrame,
  SNAPSHOT_FILE,
  type SnapshotHeader,
} from './snapshot-file.js';

const UNFINISHED_FILE = `${SNAPSHOT_FILE}.new`;

/** An open snapshot. It stays readable after a newer one has replaced it. */
export class SnapshotReader {
  private constructor(
    private readonly file: DiskFile,
    readonly bytes: number,
    readonly header: SnapshotHeader,
    private readonly firstPieceAt: number,
  ) {}

  static async open(disk: Disk): Promise<SnapshotReader> {
    const file = await disk.open(SNAPSHOT_FILE);
    try {
      const bytes = await file.size();
      const first = await readFrame(file, 0, bytes);
      return new SnapshotReader(file, bytes, decodeSnapshotHeader(first.bytes), first.end);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  frameAt(position: number): Promise<Frame> {
    return readFrame(this.file, position, this.bytes);
  }

  pieces(): AsyncGenerator<Buffer> {
    return joinPieces((position) => this.frameAt(position), this.firstPieceAt);
  }

  close(): Promise<void> {
    return this.file.close();
  }
}

/** A replica's one snapshot. */
export class SnapshotStore {
  latest: (SnapshotHeader & { readonly bytes: number }) | undefined = undefined;
  /** Settles when the snapshot that is being written is done, well or not. There is only one at a time. */
  writing: Promise<void> | undefined = undefined;

  constructor(private readonly disk: Disk) {}

  /** Reads the stored snapshot to its end, so that damage is found now and not when it is needed. Throws Damage. */
  async load(): Promise<void> {
    const reader = await this.open();
    try {
      for await (const _piece of reader.pieces());
      this.latest = { ...reader.header, bytes: reader.bytes };
    } finally {
      await reader.close();
    }
  }

  open(): Promise<SnapshotReader> {
    return SnapshotReader.open(this.disk);
  }

  /** Replaces the snapshot, durably. If it rejects, the directory holds the old one or the new one, whole. */
  write(header: SnapshotHeader, pieces: AsyncIterable<Buffer>): Promise<void> {
    invariant(!this.writing && header.checkpoint.op >= (this.latest?.checkpoint.op ?? 0), 'snapshots move forward');
    const written = this.replace(header, pieces);
    this.writing = written.catch(() => {});
    return written;
  }

  private async replace(header: SnapshotHeader, pieces: AsyncIterable<Buffer>): Promise<void> {
    try {
      const bytes = await withFile(this.disk.create(UNFINISHED_FILE), async (file) => {
        const writer = new FrameWriter(file);
        await writer.append(encodeSnapshotHeader(header));
        for await (const piece of pieces) await writer.append(piece);
        await writer.finish();
        return writer.position;
      });
      await this.disk.rename(UNFINISHED_FILE, SNAPSHOT_FILE);
      await this.disk.sync();
      this.latest = { ...header, bytes };
    } catch (error) {
      // On a full disk the log needs this room back.
      await this.disk.remove(UNFINISHED_FILE).catch(() => {});
      throw error;
    } finally {
      this.writing = undefined;
    }
  }
}
