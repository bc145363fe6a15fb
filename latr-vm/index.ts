export { ByteQueue, Slice } from '../base/index.js';
export { AddressSpace } from './address-space.js';
export { ByteMap, type ByteMapOptions } from './byte-map.js';
export { Core, type CoreTicket } from './core.js';
export { Disposal } from './disposal.js';
export { Heap } from './heap.js';
export type { MapRecord } from './map-record.js';
