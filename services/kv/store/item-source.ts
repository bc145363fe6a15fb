import type { Slice } from '../../../base/index.js';
import type { Item } from './item.js';
import type { Keyspace, KeyspaceGauges } from './keyspace.js';

/** What the fast path reads. */
export interface ItemSource {
  /** Whether a key that is not found here does not exist. */
  readonly complete: boolean;
  /** Expired items are returned too. */
  find(key: Slice): Item | undefined;
  gauges(): KeyspaceGauges;
}

/** With the host in the same process, the fast path reads the keyspace itself, and there is no second copy. */
export class KeyspaceSource implements ItemSource {
  readonly complete = true;

  constructor(private readonly keyspace: Keyspace) {}

  find(key: Slice): Item | undefined {
    return this.keyspace.items.find(key);
  }

  gauges(): KeyspaceGauges {
    return this.keyspace.gauges();
  }
}
