import type { MapRecord } from '../map/map-record.js';

/** A SharedMap's meta bytes are the expiry, in milliseconds since 1970, or Infinity. */
export const META_BYTES = 8;

export function isExpired({ view, metaAt }: MapRecord): boolean {
  const expiryMs = view.getFloat64(metaAt, true);
  return expiryMs !== Number.POSITIVE_INFINITY && Date.now() >= expiryMs;
}
