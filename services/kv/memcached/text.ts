import { type ByteQueue, limits, Slice } from '../../../base/index.js';
import { flagsOf, type Item, versionOf } from '../store/item.js';
import { Tag } from '../tags.js';
import { MEMCACHED_VERSION, MemcachedRequest, type Operation, type Outcome } from './request.js';

const SPACE = 0x20;
const CR = 0x0d;
const LF = 0x0a;
const BAD_FORMAT = 'CLIENT_ERROR bad command line format';

/** The commands that a value follows, and which of their words gives its length. */
const LENGTH_WORD = new Map([
  ...['set', 'add', 'replace', 'cas', 'append', 'prepend'].map((name) => [name, 4] as const),
  ['ms', 2],
]);

function numberIn(word: string | undefined, min: number, max: number): number | undefined {
  const value = /^[+-]?\d+$/.test(word ?? '') ? Number(word) : Number.NaN;
  return value >= min && value <= max ? value : undefined;
}

/** memcached's text protocol. A get is read without making strings; the other commands are split into words. */
export class TextRequest extends MemcachedRequest {
  readonly tag = Tag.MEMCACHED_TEXT;
  /** How much of an incomplete line has been searched for its end. */
  private searchedBytes = 0;
  /** The length of a request whose line has come, but not yet its value. */
  private awaitedBytes = 0;
  /** What is left of the line, without its end. */
  private readonly rest = new Slice();
  private withVersions = false;
  private noreply = false;
  private localReply = '';

  override nextKey(): boolean {
    const { rest } = this;
    const { bytes, start, end } = this.skipSpaces();
    while (rest.start < end && bytes[rest.start] !== SPACE) rest.start++;
    if (rest.start > start) this.key.point(rest, start, rest.start);
    return rest.start > start;
  }

  override get single(): boolean {
    return this.skipSpaces().length === 0;
  }

  appendItem(item: Item | undefined, out: ByteQueue): void {
    if (!item) return;
    out.text('VALUE ').append(this.key).u8(SPACE).decimal(flagsOf(item)).u8(SPACE).decimal(item.valueBytes);
    if (this.withVersions) out.u8(SPACE).decimal(versionOf(item));
    item.appendValue(out.crlf());
    out.crlf();
  }

  appendEndOfItems(out: ByteQueue): void {
    out.text('END\r\n');
  }

  appendOutcome(outcome: Outcome, _version: number, out: ByteQueue): void {
    if (outcome === 'stored') this.appendLine('STORED', out);
    else if (outcome === 'deleted') this.appendLine('DELETED', out);
    else if (this.operation !== 'delete' && this.cas === undefined) this.appendLine('NOT_STORED', out);
    else this.appendLine(outcome === 'exists' ? 'EXISTS' : 'NOT_FOUND', out);
  }

  appendServerError(message: string, out: ByteQueue): void {
    this.appendLine(`SERVER_ERROR ${message.replace(/[\r\n]/g, ' ')}`, out);
  }

  appendLocalReply(out: ByteQueue): void {
    if (this.localReply !== '') this.appendLine(this.localReply, out);
  }

  protected frameRequest(input: Slice): number {
    if (this.awaitedBytes === 0) {
      const lineBytes = this.findLine(input, this.searchedBytes);
      this.searchedBytes = lineBytes === 0 ? input.length : 0;
      if (lineBytes === 0) return input.length >= limits.memcachedLineBytesMax ? input.length : 0;
      const valueBytes = this.takeGet() ? undefined : valueBytesOf(this.words());
      if (valueBytes === undefined) return lineBytes;
      if (valueBytes > limits.memcachedValueBytesMax) {
        this.refusedBytes = valueBytes + 2;
        return lineBytes;
      }
      this.awaitedBytes = lineBytes + valueBytes + 2;
    }
    const length = this.awaitedBytes;
    if (input.length < length) return 0;
    this.awaitedBytes = 0;
    return length;
  }

  protected parseRequest(message: Slice): Operation {
    this.noreply = false;
    const lineBytes = this.findLine(message, 0);
    if (lineBytes === 0) {
      this.localReply = `CLIENT_ERROR a line is longer than ${limits.memcachedLineBytesMax} bytes`;
      return 'last';
    }
    if (this.takeGet()) return this.parseGet();
    const words = this.words();
    if (words.length > 1 && words[words.length - 1].startsWith('HTTP/') && /^[A-Z]+$/.test(words[0])) return 'reset';
    // Past the command's name, to its key.
    if (this.nextKey()) this.nextKey();
    this.value.point(message, message.start + lineBytes, message.end);
    if (LENGTH_WORD.has(words[0])) return this.parseStore(words, this.value);
    if (words[0] === 'delete') return this.parseDelete(words);
    if (words[0] === 'version') return this.local(`VERSION ${MEMCACHED_VERSION}`);
    this.localReply = '';
    return words[0] === 'quit' ? 'last' : this.local('ERROR');
  }

  private parseGet(): Operation {
    const { rest } = this;
    const keysStart = rest.start;
    if (!this.nextKey()) return this.local('ERROR');
    do if (this.key.length > limits.memcachedKeyBytesMax) return this.local(BAD_FORMAT);
    while (this.nextKey());
    rest.start = keysStart;
    this.nextKey();
    return 'get';
  }

  private parseStore(words: string[], block: Slice): Operation {
    const [name] = words;
    const fields = name === 'cas' ? 6 : 5;
    if (name === 'ms' || words.length < fields || words.length > fields + 1) return this.local('ERROR');
    this.noreply = words[fields] === 'noreply';
    const flags = numberIn(words[2], 0, 2 ** 32 - 1);
    const exptime = numberIn(words[3], -(2 ** 31), 2 ** 32 - 1);
    const valueBytes = valueBytesOf(words);
    this.cas = name === 'cas' ? numberIn(words[5], 0, 2 ** 64) : undefined;
    if (flags === undefined || exptime === undefined || valueBytes === undefined) return this.local(BAD_FORMAT);
    if (this.key.length > limits.memcachedKeyBytesMax || (name === 'cas' && this.cas === undefined)) {
      return this.local(BAD_FORMAT);
    }
    if (valueBytes > limits.memcachedValueBytesMax) return this.local('SERVER_ERROR object too large for cache');
    block.end -= 2;
    if (block.bytes[block.end] !== CR || block.bytes[block.end + 1] !== LF)
      return this.local('CLIENT_ERROR bad data chunk');
    this.flags = flags;
    this.exptime = exptime;
    if (name === 'add' || name === 'replace') return name;
    return name === 'set' || name === 'cas' ? 'set' : this.local(`SERVER_ERROR ${name} is not supported`);
  }

  private parseDelete(words: string[]): Operation {
    if (words.length < 2 || words.length > 4) return this.local('ERROR');
    this.noreply = words.length > 2 && words[words.length - 1] === 'noreply';
    if (!['', '0', 'noreply', '0 noreply'].includes(words.slice(2).join(' '))) {
      return this.local(`${BAD_FORMAT}.  Usage: delete <key> [noreply]`);
    }
    return this.key.length > limits.memcachedKeyBytesMax ? this.local(BAD_FORMAT) : 'delete';
  }

  /** Returns the length of the first line, or 0, and points `rest` at it. */
  private findLine(input: Slice, from: number): number {
    const { bytes, start } = input;
    const end = Math.min(input.end, start + limits.memcachedLineBytesMax);
    let at = start + from;
    while (at < end && bytes[at] !== LF) at++;
    if (at >= end) return 0;
    this.rest.point(input, start, at > start && bytes[at - 1] === CR ? at - 1 : at);
    return at + 1 - start;
  }

  /** Takes "get " or "gets " off the line, if it begins so. */
  private takeGet(): boolean {
    const rest = this.skipSpaces();
    const { bytes, start } = rest;
    if (rest.length < 4 || bytes[start] !== 0x67 || bytes[start + 1] !== 0x65 || bytes[start + 2] !== 0x74)
      return false;
    this.withVersions = bytes[start + 3] === 0x73;
    const after = start + (this.withVersions ? 4 : 3);
    if (after === rest.end || bytes[after] !== SPACE) return false;
    rest.start = after;
    return true;
  }

  private words(): string[] {
    return this.rest.toString().match(/[^ ]+/g) ?? [];
  }

  private skipSpaces(): Slice {
    const { rest } = this;
    while (rest.start < rest.end && rest.bytes[rest.start] === SPACE) rest.start++;
    return rest;
  }

  private local(reply: string): Operation {
    this.localReply = reply;
    return 'local';
  }

  private appendLine(line: string, out: ByteQueue): void {
    if (!this.noreply) out.text(line).crlf();
  }
}

function valueBytesOf(words: string[]): number | undefined {
  const index = LENGTH_WORD.get(words[0]);
  return index === undefined ? undefined : numberIn(words[index], 0, 2 ** 31 - 3);
}
