import { Slice } from '../../base/index.js';
import { Entry } from '../log/entry.js';
import { EntryLog } from '../log/entry-log.js';
import { type Disk, readWhole, withFile } from './disk.js';
import { decodeBlock, decodeSegmentHeader, hasBlockAfter, SEGMENT_HEADER_BYTES, segmentName } from './segment.js';

/** Data that was durable once is not what it was. */
export class Damage extends Error {}

export interface LoadedLog {
  readonly log: EntryLog;
  commit: number;
}

/** Reads the segments up to `lastSegment`. What it returns is durable. Throws Damage. */
export async function loadLog(disk: Disk, present: readonly number[], lastSegment: number): Promise<LoadedLog> {
  const loaded: LoadedLog = { log: new EntryLog(), commit: 0 };
  for (let segment = present[0] ?? lastSegment; segment <= lastSegment; segment++) {
    const name = segmentName(segment);
    if (!present.includes(segment)) throw new Damage(`${name} is missing`);
    const bytes = await readWhole(disk, name);
    const [start, end] = replay(name, bytes, loaded);
    if (segment < lastSegment) continue;
    // The last block may be only in the kernel's cache, and after a failed sync even marked clean: write it anew.
    await withFile(disk.open(name), async (file) => {
      await file.write(start, [bytes.subarray(start, end)]);
      await file.sync();
    });
  }
  return loaded;
}

/** Returns where the last whole block lies. A torn write after it is no damage: nobody was told of it. */
function replay(name: string, bytes: Buffer, loaded: LoadedLog): [start: number, end: number] {
  const { log } = loaded;
  const header = decodeSegmentHeader(bytes);
  if (!header) throw new Damage(`${name} has a damaged header`);
  const { salt, afterOp, afterView } = header;
  if (!log.holds(afterOp, afterView)) throw new Damage(`${name} follows entry ${afterOp}, which is damaged or missing`);
  log.truncateAfter(afterOp);

  const file = new Slice(bytes);
  const entry = new Entry();
  let start = 0;
  let end = SEGMENT_HEADER_BYTES;
  for (let block = decodeBlock(file, salt, end); block; block = decodeBlock(file, salt, end)) {
    while (block.entries.length > 0) {
      log.truncateAfter(entry.takeFrom(block.entries).op - 1);
      log.append(entry);
    }
    loaded.commit = Math.max(loaded.commit, block.commit);
    start = end;
    end = block.end;
  }
  if (hasBlockAfter(bytes, salt, end)) throw new Damage(`${name} is corrupt at byte ${end}`);
  return [start, end];
}
