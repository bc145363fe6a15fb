/*
 * An item is a record of the keyspace, or its copy in the data map. Its meta bytes:
 *
 *   | expiry, ms since 1970, or 0 (8) | version (8) | memcached's flags (4) |
 *
 * The expiry is a 64-bit integer because Redis's is. The version rises with every write; memcached calls it CAS.
 */
import { Slice } from '../../../base/index.js';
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

const meta = new Slice(Buffer.alloc(ITEM_META_BYTES));

/** Valid until the next call. */
export function metaOf(expiry: bigint, version: number, flags: number): Slice {
  const { view } = meta;
  if (expiry === NEVER) view.setFloat64(0, 0, true);
  else view.setBigInt64(0, expiry, true);
  view.setFloat64(VERSION_AT, version, true);
  view.setUint32(FLAGS_AT, flags, true);
  return meta;
}
