/*
 * memcached's binary protocol. Requests and replies have one header, big-endian:
 *
 *   0       1        2            4               5      6        8             12       16    24
 *   | magic | opcode | key length | extras length | type | status | body length | opaque | CAS | extras | key | value
 */
import { type ByteQueue, limits, type Slice } from '../../../base/index.js';
import { flagsOf, type Item, versionOf } from '../store/item.js';
import { Tag } from '../tags.js';
import { MEMCACHED_VERSION, MemcachedRequest, type Operation, type Outcome } from './request.js';

export const REQUEST_MAGIC = 0x80;
const REPLY_MAGIC = 0x81;
const HEADER_BYTES = 24;
const FLAGS_BYTES = 4;
const STORE_EXTRAS_BYTES = 8;
const BODY_BYTES_MAX = STORE_EXTRAS_BYTES + limits.memcachedKeyBytesMax + limits.memcachedValueBytesMax;

interface Status {
  readonly code: number;
  readonly text: string;
}

const OK: Status = { code: 0x00, text: '' };
const NOT_FOUND: Status = { code: 0x01, text: 'Not found' };
const EXISTS: Status = { code: 0x02, text: 'Data exists for key.' };
const TOO_LARGE: Status = { code: 0x03, text: 'Too large.' };
const INVALID: Status = { code: 0x04, text: 'Invalid arguments' };
const UNKNOWN: Status = { code: 0x81, text: 'Unknown command' };
const TEMPORARY_FAILURE = 0x86;

interface Opcode {
  readonly operation: Operation;
  /** Says nothing of the usual outcome: a miss for a get, success for the others. */
  readonly quiet?: true;
  readonly withKey?: true;
  readonly text?: string;
}

const OPCODES: Record<number, Opcode> = {
  0: { operation: 'get' },
  1: { operation: 'set' },
  2: { operation: 'add' },
  3: { operation: 'replace' },
  4: { operation: 'delete' },
  7: { operation: 'last' },
  9: { operation: 'get', quiet: true },
  10: { operation: 'local' },
  11: { operation: 'local', text: MEMCACHED_VERSION },
  12: { operation: 'get', withKey: true },
  13: { operation: 'get', withKey: true, quiet: true },
  17: { operation: 'set', quiet: true },
  18: { operation: 'add', quiet: true },
  19: { operation: 'replace', quiet: true },
  20: { operation: 'delete', quiet: true },
  23: { operation: 'last', quiet: true },
};

export class BinaryRequest extends MemcachedRequest {
  readonly tag = Tag.MEMCACHED_BINARY;
  private opcode = 0;
  private opaque = 0;
  private quiet = false;
  private withKey = false;
  private localReply = OK;

  appendItem(item: Item | undefined, out: ByteQueue): void {
    const keyBytes = this.withKey ? this.key.length : 0;
    if (item) {
      const at = this.appendHeader(OK.code, FLAGS_BYTES, keyBytes, item.valueBytes, versionOf(item), out);
      out.view.setUint32(at, flagsOf(item));
      item.appendValue(out.appendRange(this.key, this.key.start, keyBytes));
    } else if (!this.quiet && this.withKey) {
      this.appendHeader(NOT_FOUND.code, 0, keyBytes, 0, 0, out);
      out.append(this.key);
    } else if (!this.quiet) {
      this.appendStatus(NOT_FOUND, 0, out);
    }
  }

  appendEndOfItems(): void {}

  appendOutcome(outcome: Outcome, version: number, out: ByteQueue): void {
    if (outcome === 'exists') this.appendStatus(EXISTS, 0, out);
    else if (outcome === 'not-found') this.appendStatus(NOT_FOUND, 0, out);
    else if (!this.quiet) this.appendStatus(OK, version, out);
  }

  appendServerError(message: string, out: ByteQueue): void {
    this.appendStatus({ code: TEMPORARY_FAILURE, text: message }, 0, out);
  }

  appendLocalReply(out: ByteQueue): void {
    if (!this.quiet || this.localReply.code !== OK.code) this.appendStatus(this.localReply, 0, out);
  }

  protected frameRequest(input: Slice): number {
    if (input.bytes[input.start] !== REQUEST_MAGIC) return input.length;
    if (input.length < HEADER_BYTES) return 0;
    const bodyBytes = input.view.getUint32(input.start + 8);
    if (bodyBytes <= BODY_BYTES_MAX) return input.length < HEADER_BYTES + bodyBytes ? 0 : HEADER_BYTES + bodyBytes;
    this.refusedBytes = bodyBytes;
    return HEADER_BYTES;
  }

  protected parseRequest(message: Slice): Operation {
    const { view, start } = message;
    if (view.getUint8(start) !== REQUEST_MAGIC) return 'reset';
    this.opcode = view.getUint8(start + 1);
    this.opaque = view.getInt32(start + 12);
    const keyBytes = view.getUint16(start + 2);
    const extrasBytes = view.getUint8(start + 4);
    const valueBytes = view.getUint32(start + 8) - keyBytes - extrasBytes;
    const known: Opcode | undefined = OPCODES[this.opcode];
    this.quiet = known?.quiet ?? false;
    this.withKey = known?.withKey ?? false;

    if (valueBytes < 0) return this.local(UNKNOWN, 'last');
    if (keyBytes > limits.memcachedKeyBytesMax) return this.local(INVALID, 'last');
    if (!known) return this.local(UNKNOWN, 'local');
    const { operation } = known;
    const keyless = operation === 'local' || operation === 'last';
    const stores = !keyless && operation !== 'get' && operation !== 'delete';
    if (
      keyless !== (keyBytes === 0) ||
      extrasBytes !== (stores ? STORE_EXTRAS_BYTES : 0) ||
      (!stores && valueBytes > 0)
    ) {
      return this.local(INVALID, 'last');
    }
    if (keyless) return this.local({ code: OK.code, text: known.text ?? '' }, operation);
    if (valueBytes > limits.memcachedValueBytesMax) return this.local(TOO_LARGE, 'local');

    const keyAt = start + HEADER_BYTES + extrasBytes;
    this.key.point(message, keyAt, keyAt + keyBytes);
    if (operation === 'get') return operation;
    this.cas = view.getUint32(start + 16) * 2 ** 32 + view.getUint32(start + 20) || undefined;
    if (stores) {
      this.value.point(message, keyAt + keyBytes, message.end);
      this.flags = view.getUint32(start + HEADER_BYTES);
      this.exptime = view.getUint32(start + HEADER_BYTES + FLAGS_BYTES);
    }
    return operation;
  }

  private local(reply: Status, operation: Operation): Operation {
    this.localReply = reply;
    return operation;
  }

  private appendStatus({ code, text }: Status, version: number, out: ByteQueue): void {
    this.appendHeader(code, 0, 0, text.length, version, out);
    out.text(text);
  }

  /** Also makes room for the extras, and returns their offset. */
  private appendHeader(
    status: number,
    extrasBytes: number,
    keyBytes: number,
    valueBytes: number,
    version: number,
    out: ByteQueue,
  ): number {
    const at = out.extend(HEADER_BYTES + extrasBytes);
    const { view } = out;
    view.setUint16(at, (REPLY_MAGIC << 8) | this.opcode);
    view.setUint16(at + 2, keyBytes);
    view.setUint16(at + 4, extrasBytes << 8);
    view.setUint16(at + 6, status);
    view.setUint32(at + 8, extrasBytes + keyBytes + valueBytes);
    view.setInt32(at + 12, this.opaque);
    view.setUint32(at + 16, version / 2 ** 32);
    view.setUint32(at + 20, version % 2 ** 32);
    return at + HEADER_BYTES;
  }
}
