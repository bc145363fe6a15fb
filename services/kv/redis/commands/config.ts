import { limits } from '../../../../base/index.js';
import type { Client } from '../call.js';
import { matchesGlob } from '../glob.js';

const PATTERN_BYTES_MAX = 256;

/** Redis's names for what is true of this server. */
export function configGet({ request, reply, front }: Client): void {
  const settings = {
    appendfsync: 'always',
    appendonly: front.replica.status().durability === 'fsync' ? 'yes' : 'no',
    databases: 1,
    maxclients: limits.connectionsMax,
    maxmemory: 0,
    'maxmemory-policy': 'noeviction',
    port: front.port,
    'proto-max-bulk-len': limits.requestBytesMax,
    save: '',
    timeout: 0,
  };
  const patterns = new Set<string>();
  for (let index = 2; index < request.count; index++)
    patterns.add(request.text(index, PATTERN_BYTES_MAX).toLowerCase());
  const found = Object.entries(settings).filter(([name]) =>
    [...patterns].some((pattern) => matchesGlob(pattern, name)),
  );
  reply.map(found.length);
  for (const word of found.flat()) reply.text(String(word));
}
