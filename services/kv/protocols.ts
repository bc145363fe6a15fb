import { invariant } from '../../base/index.js';
import { BinaryRequest } from './memcached/binary.js';
import { MemcachedProtocol } from './memcached/protocol.js';
import { TextRequest } from './memcached/text.js';
import type { Protocol } from './protocol.js';
import { RedisProtocol } from './redis/protocol.js';
import { Tag } from './tags.js';

const PROTOCOLS: Record<number, Protocol> = {
  [Tag.RESP2]: new RedisProtocol(false),
  [Tag.RESP3]: new RedisProtocol(true),
  [Tag.MEMCACHED_TEXT]: new MemcachedProtocol(new TextRequest()),
  [Tag.MEMCACHED_BINARY]: new MemcachedProtocol(new BinaryRequest()),
};

export function protocolOf(tag: number): Protocol {
  const protocol = PROTOCOLS[tag];
  invariant(protocol, 'the log holds only requests of protocols that this release knows');
  return protocol;
}
