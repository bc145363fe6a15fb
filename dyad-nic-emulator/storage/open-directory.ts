import type { Environment } from '../environment.js';
import { EntryLog } from '../log/entry-log.js';
import { type Disk, withFile } from './disk.js';
import { IDENTITY_FILE, type Identity, readIdentity, unusable, writeIdentity } from './identity.js';
import { Damage, type LoadedLog, loadLog } from './load-log.js';
import { SEGMENT_HEADER_BYTES, segmentName, segmentsAmong } from './segment.js';

/** Who wants to open a directory. */
export interface Claim {
  readonly id: number;
  readonly standalone: boolean;
  /** Whether other replicas have a copy of the data. */
  readonly replicated: boolean;
}

/** `identity.segment` is the last segment there is. The identity is not stored yet. */
export interface OpenedDirectory extends LoadedLog {
  readonly identity: Identity;
}

/** Decides whether a directory is new, whole or damaged, and loads what it holds. */
export async function openDirectory(disk: Disk, claim: Claim, environment: Environment): Promise<OpenedDirectory> {
  const names = await disk.list();
  const segments = segmentsAmong(names);
  if (!names.includes(IDENTITY_FILE)) {
    await refuseOrphans(disk, segments);
    const { id, standalone } = claim;
    const diskId = environment.randomId();
    const identity: Identity = { protocol: 'vr', id, standalone, disk: diskId, view: 0, segment: 0, damaged: false };
    return { identity, log: new EntryLog(), commit: 0 };
  }

  const stored = await readIdentity(disk);
  checkClaim(disk, stored, claim);
  const identity = { ...stored, segment: Math.max(stored.segment, ...segments) };
  try {
    return { identity, ...(await loadLog(disk, segments, identity.segment)) };
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    if (!claim.replicated) throw unusable(disk, `${error.message}, and there is no other replica to repair it from`);
    environment.log.error({ damage: error.message }, 'setting the damaged data aside, to fetch it from the peers');
    return setAside(disk, { ...identity, disk: environment.randomId(), damaged: true }, segments.map(segmentName));
  }
}

/** A first start that was interrupted leaves at most one empty segment. Anything more means that data was here. */
async function refuseOrphans(disk: Disk, segments: readonly number[]): Promise<void> {
  for (const segment of segments) {
    const size = await withFile(disk.open(segmentName(segment)), (file) => file.size());
    if (segment > 1 || size > SEGMENT_HEADER_BYTES) throw unusable(disk, `its file "${IDENTITY_FILE}" is missing`);
  }
}

function checkClaim(disk: Disk, stored: Identity, claim: Claim): void {
  const describe = ({ standalone, id }: Identity | Claim): string =>
    standalone ? 'a standalone server' : `replica ${id}`;
  if (describe(stored) !== describe(claim)) {
    throw unusable(disk, `it belongs to ${describe(stored)}, not to ${describe(claim)}`);
  }
}

/**
 * Whatever is lost may have been acknowledged, so going on with the rest would count it as absent. Under a new disk
 * id the replica has no vote until the leader has seen it catch up. That id is stored before any file is touched.
 */
async function setAside(disk: Disk, identity: Identity, names: readonly string[]): Promise<OpenedDirectory> {
  await writeIdentity(disk, identity);
  for (const name of names) await disk.rename(name, `damaged-${name}`);
  await disk.sync();
  return { identity, log: new EntryLog(), commit: 0 };
}
