/*
 * A snapshot is a run of frames:  | length (4) | checksum (4) | last (1) | bytes |
 *
 * The first holds the header, as JSON. The pieces follow, which only the host can read, and then an empty frame that
 * is marked last. Each checksum includes the frame's position, so frames cannot change places unnoticed.
 */
import { crc32 } from 'node:zlib';
import { FORMAT_VERSION } from '../format.js';
import type { Checkpoint } from '../log/entry-log.js';
import { Damage } from './damage.js';
import type { DiskFile } from './disk.js';

export const SNAPSHOT_FILE = 'snapshot';

const FRAME_HEADER_BYTES = 9;
const LAST_AT = 8;
/** Syncing as it goes keeps a long flush from standing in the way of the log's own syncs. */
const UNSYNCED_BYTES_MAX = 4 * 1024 * 1024;

export interface SnapshotHeader {
  /** Random. Two snapshots of the same op hold the same state, but not the same bytes. */
  readonly id: number;
  readonly checkpoint: Checkpoint;
}

export interface Frame {
  readonly bytes: Buffer;
  readonly last: boolean;
  /** Where the next frame begins. */
  readonly end: number;
}

function checksumOf(bytes: Buffer, last: boolean, position: number): number {
  // Not as the CRC's starting value, which zlib keeps for some empty buffers and drops for others.
  return (crc32(bytes) ^ (2 * position + Number(last) + 1)) >>> 0;
}

export function encodeSnapshotHeader(header: SnapshotHeader): Buffer {
  return Buffer.from(JSON.stringify({ tamed: FORMAT_VERSION, ...header }));
}

export function decodeSnapshotHeader(bytes: Buffer): SnapshotHeader {
  const { id, checkpoint } = JSON.parse(bytes.toString());
  return { id, checkpoint };
}

/** Throws Damage. */
export async function readFrame(file: DiskFile, position: number, fileBytes: number): Promise<Frame> {
  const header = await file.read(position, FRAME_HEADER_BYTES);
  const start = position + FRAME_HEADER_BYTES;
  if (header.length === FRAME_HEADER_BYTES && start + header.readUInt32LE(0) <= fileBytes) {
    const bytes = await file.read(start, header.readUInt32LE(0));
    const last = header[LAST_AT] === 1;
    if (checksumOf(bytes, last, position) === header.readUInt32LE(4)) return { bytes, last, end: start + bytes.length };
  }
  throw new Damage(`${SNAPSHOT_FILE} is corrupt at byte ${position}`);
}

export class FrameWriter {
  position = 0;
  private syncedPosition = 0;

  constructor(private readonly file: DiskFile) {}

  /** The file is durable once its last frame is appended. */
  async append(bytes: Buffer, last = false): Promise<void> {
    const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
    header.writeUInt32LE(bytes.length, 0);
    header.writeUInt32LE(checksumOf(bytes, last, this.position), 4);
    header[LAST_AT] = Number(last);
    await this.file.write(this.position, [header, bytes]);
    this.position += header.length + bytes.length;
    if (!last && this.position - this.syncedPosition < UNSYNCED_BYTES_MAX) return;
    await this.file.sync();
    this.syncedPosition = this.position;
  }
}
