import { type ByteQueue, limits, messageOf, type Slice } from '../../../base/index.js';
import type { Refusal } from '../../../dyad-nic-emulator/index.js';
import { type Protocol, refusalText } from '../protocol.js';
import { isString, NEVER, versionOf } from '../store/item.js';
import type { Keyspace } from '../store/keyspace.js';
import type { MemcachedRequest, Outcome } from './request.js';

const RELATIVE_SECONDS_MAX = 30 * 24 * 60 * 60;
const LONG_AGO = 1n;

export class MemcachedProtocol implements Protocol {
  constructor(private readonly request: MemcachedRequest) {}

  execute(bytes: Slice, keyspace: Keyspace, reply: ByteQueue): void {
    const request = this.request.parse(bytes);
    if (request.operation === 'get') {
      get(request, keyspace, reply);
      return;
    }
    const obstacle = findObstacle(request, keyspace);
    if (obstacle) {
      request.appendOutcome(obstacle, 0, reply);
    } else if (request.operation === 'delete') {
      keyspace.delete(request.key);
      request.appendOutcome('deleted', 0, reply);
    } else {
      const version = keyspace.set(
        request.key,
        request.value,
        expiryOf(request.exptime, keyspace.nowMs),
        request.flags,
      );
      request.appendOutcome('stored', version, reply);
    }
  }

  fail(bytes: Slice, error: unknown, reply: ByteQueue): void {
    this.request.parse(bytes).appendServerError(messageOf(error), reply);
  }

  refuse(bytes: Slice, refusal: Refusal, reply: ByteQueue): void {
    const request = this.request.parse(bytes);
    request.appendServerError(refusalText(refusal, request.writes), reply);
  }
}

function get(request: MemcachedRequest, keyspace: Keyspace, reply: ByteQueue): void {
  let bytes = 0;
  do {
    const found = keyspace.fetch(request.key);
    // To memcached, a key of one of Redis's other types is not there to get.
    const item = found && isString(found) ? found : undefined;
    bytes += item?.valueBytes ?? 0;
    if (bytes > limits.replyBytesMax) throw new RangeError(`the reply is longer than ${limits.replyBytesMax} bytes`);
    request.appendItem(item, reply);
  } while (request.nextKey());
  request.appendEndOfItems(reply);
}

/** Why a write must not happen, if it must not. */
function findObstacle({ operation, key, cas }: MemcachedRequest, keyspace: Keyspace): Outcome | undefined {
  if (operation === 'set' && cas === undefined) return undefined;
  const item = keyspace.find(key);
  if (!item) return operation === 'add' && cas === undefined ? undefined : 'not-found';
  if (cas !== undefined) return versionOf(item) === cas ? undefined : 'exists';
  return operation === 'add' ? 'exists' : undefined;
}

function expiryOf(exptime: number, nowMs: number): bigint {
  if (exptime <= 0) return exptime === 0 ? NEVER : LONG_AGO;
  return BigInt(exptime * 1000 + (exptime <= RELATIVE_SECONDS_MAX ? nowMs : 0));
}
