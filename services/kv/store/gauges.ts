import type { MemoryStatistics } from '../../../latr-vm/index.js';

/** What INFO shows of the keyspace and its memory. */
export interface Gauges extends MemoryStatistics {
  keys: number;
  expiringKeys: number;
  expiredKeys: number;
  hits: number;
  misses: number;
  usedBytes: number;
}

export const NO_GAUGES: Readonly<Gauges> = {
  ...{ keys: 0, expiringKeys: 0, expiredKeys: 0, hits: 0, misses: 0, usedBytes: 0 },
  ...{ mappedPages: 0, residentPages: 0, backedBytes: 0, lazyPages: 0, lazyShootdowns: 0, syncShootdowns: 0 },
  ...{ swappedPages: 0, swapIns: 0, swapOuts: 0, rescuedPages: 0, swapErrors: 0 },
  ...{ migratedPages: 0, mergedPages: 0, compactedPages: 0 },
};

export const GAUGE_NAMES = Object.keys(NO_GAUGES) as (keyof Gauges)[];
