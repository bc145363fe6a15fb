import type { NicService } from '../../dyad-nic-emulator/index.js';
import { KvMachine } from './machine.js';
import { protocolOf } from './protocols.js';
import { type ItemSource, KeyspaceSource } from './store/item-source.js';
import { Mirror } from './store/mirror.js';

/** What the NIC side needs, which depends on where the host runs. */
export interface Placement {
  readonly source: ItemSource;
  readonly service: NicService;
}

const refuse: NicService['refuse'] = (tag, request, refusal, reply) => protocolOf(tag).refuse(request, refusal, reply);

export function hostInProcess(logged: boolean): Placement & { machine: KvMachine } {
  const machine = new KvMachine({ logged });
  return { machine, source: new KeyspaceSource(machine.keyspace), service: { refuse } };
}

export function hostApart(mirror = new Mirror()): Placement {
  const service: NicService = {
    refuse,
    applyUpdates: (updates) => mirror.applyUpdates(updates),
    forgetUpdates: () => mirror.dataMap.clear(),
  };
  return { source: mirror, service };
}
