// The thread that owns a SharedMap's memory and makes all its changes. No user's code runs on it, so a user's thread
// that dies can leave nothing half done.
import { workerData } from 'node:worker_threads';
import { ByteQueue, Slice } from '../../base/index.js';
import { Heap } from '../heap/heap.js';
import { Cache } from '../map/cache.js';
import type { MapRecord } from '../map/map-record.js';
import { answerCalls, type Line, newLine } from '../thread-calls.js';
import { AddressSpace } from '../vm/address-space.js';
import { isExpired, META_BYTES } from './entry.js';
import type { SharedMapHandle } from './shared-map.js';

const TICK_MS = 100;
const WALKED_PAGES_PER_TICK = 256;

const bytesMax: number = workerData.bytesMax;
const cache = new Cache(new Heap(new AddressSpace()), { bytesMax, metaBytes: META_BYTES });
const { map } = cache;
let openLines = 0;
let cursor = 0;
let anyExpires = false;

function findLive(key: Uint8Array): MapRecord | undefined {
  const record = cache.find(Slice.of(key));
  return record && !isExpired(record) ? record : undefined;
}

const methods = {
  get(key: Uint8Array): Uint8Array | undefined {
    const value = new ByteQueue();
    const record = findLive(key);
    record?.appendValue(value);
    return record && new Uint8Array(value.borrow());
  },
  set(key: Uint8Array, value: Uint8Array, expiryMs: number): void {
    anyExpires ||= expiryMs !== Number.POSITIVE_INFINITY;
    cache.put(Slice.of(key), Slice.of(value), new ByteQueue().f64(expiryMs));
  },
  delete(key: Uint8Array): boolean {
    const live = findLive(key) !== undefined;
    return map.delete(Slice.of(key)) && live;
  },
  clear: (): void => map.clear(),
  size: (): number => map.size,
  share(): SharedMapHandle {
    const reader = map.share();
    const [near, line] = newLine();
    serve(near);
    return { reader, line, bytesMax, transferList: [reader.core.port, line.port] };
  },
};

export type WriterMethods = typeof methods;

/** The thread ends, and the memory goes, when the last line closes. */
function serve(line: Line): void {
  openLines++;
  answerCalls(line, methods);
  line.port.on('close', () => --openLines === 0 && process.exit());
}

function removeExpired(): void {
  const keys = new ByteQueue();
  for (let pages = 0; pages < WALKED_PAGES_PER_TICK; pages++) {
    cursor = map.walk(cursor, (record) => isExpired(record) && record.appendKey(keys.u32(record.keyBytes)));
    if (cursor === 0) break;
  }
  while (keys.length > 0) map.delete(keys.takeSized(new Slice()));
}

serve(workerData.line);
setInterval(() => {
  if (anyExpires) removeExpired();
  map.tick();
}, TICK_MS);
