import { limits } from '../base/index.js';
import { AddressSpace, Cache, Heap } from '../latr-vm/index.js';

export interface DataMapOptions {
  /** Bytes of each record that are the application's. */
  metaBytes?: number;
  bytesMax?: number | undefined;
  /** By default it has one of its own. */
  heap?: Heap | undefined;
}

/** The data that handlers answer from (§3.2.5): a bounded cache in latr-vm memory. Tick its `map` now and then. */
export class DataMap extends Cache {
  constructor({ metaBytes, bytesMax = limits.dataMapBytesMax, heap }: DataMapOptions = {}) {
    super(heap ?? new Heap(new AddressSpace()), { bytesMax, metaBytes });
  }
}
