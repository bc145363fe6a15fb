/*
 * An item is a record of the keyspace, or its copy in the data map. Its meta bytes:
 *
 *   | expiry, ms since 1970, or 0 (8) | version (8) | memcached's flags (4) |
 *
 * The expiry is a 64-bit integer because Redis's is. The version rises with every write; memcached calls it CAS.
 */
import type { MapRecord } from '../../../latr-vm/index.js';

export type Item = MapRecord;

export const ITEM_META_BYTES = 20;
export const NEVER = 0n;

const VERSION_AT = 8;
const FLAGS_AT = 16;

export function expiryOf(item: Item): bigint {
  return item.view.getBigInt64(item.metaAt, true);
}

/** The expiry without a BigInt, or 0. It is rounded only beyond the year 285,000. */
export function expiryMsOf({ view, metaAt }: Item): number {
  return view.getInt32(metaAt + 4, true) * 2 ** 32 + view.getUint32(metaAt, true);
}

export function expires({ view, metaAt }: Item): boolean {
  return (view.getInt32(metaAt, true) | view.getInt32(metaAt + 4, true)) !== 0;
}

export function isExpired(item: Item, nowMs: number): boolean {
  return expires(item) && nowMs > expiryMsOf(item);
}

export function versionOf(item: Item): number {
  return item.view.getFloat64(item.metaAt + VERSION_AT, true);
}

export function flagsOf(item: Item): number {
  return item.view.getUint32(item.metaAt + FLAGS_AT, true);
}

export function writeMeta({ view, metaAt }: Item, expiry: bigint, version: number, flags: number): void {
  if (expiry === NEVER) view.setFloat64(metaAt, 0, true);
  else view.setBigInt64(metaAt, expiry, true);
  view.setFloat64(metaAt + VERSION_AT, version, true);
  view.setUint32(metaAt + FLAGS_AT, flags, true);
}
