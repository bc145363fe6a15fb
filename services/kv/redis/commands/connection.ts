import { Slice } from '../../../../base/index.js';
import { arityError, type Client, syntaxError } from '../call.js';
import { integerOf } from '../integers.js';
import { ReplyError } from '../reply.js';

/** The release of Redis whose replies these are. */
export const REDIS_VERSION = '7.0.15';

export function ping(client: Client): void {
  if (client.request.count > 2) throw arityError('ping');
  if (client.request.count === 2) echo(client);
  else client.reply.status('PONG');
}

export function echo({ request, reply }: Client): void {
  reply.bulk(request.argument(1, new Slice()));
}

export function quit({ flow, reply }: Client): void {
  reply.ok();
  flow.end();
}

export function select({ request, reply }: Client): void {
  const index = integerOf(request.argument(1, new Slice()));
  if (index !== BigInt.asIntN(32, index)) {
    throw new ReplyError('ERR value is out of range, value must between -2147483648 and 2147483647');
  }
  if (index !== 0n) throw new ReplyError('ERR DB index is out of range');
  reply.ok();
}

export function allowStaleReads(allowed: boolean): (client: Client) => void {
  return ({ session, reply }) => {
    session.staleReads = allowed;
    reply.ok();
  };
}

/** There are no passwords, so this answers as a Redis without one does. */
export function auth({ request, reply }: Client): void {
  if (request.count > 3) throw syntaxError();
  if (request.count === 2) {
    throw new ReplyError(
      'ERR AUTH <password> called without any password configured for the default user. ' +
        'Are you sure your configuration is correct?',
    );
  }
  checkUser(request.text(1));
  reply.ok();
}

export function hello(client: Client): void {
  const { request, reply } = client;
  let version = reply.resp3 ? 3n : 2n;
  if (request.count > 1) {
    version = integerOf(request.argument(1, new Slice()), 'ERR Protocol version is not an integer or out of range');
  }
  if (version !== 2n && version !== 3n) throw new ReplyError('NOPROTO unsupported protocol version');
  let { name } = client;
  for (let index = 2; index < request.count; index++) {
    if (request.keyword(index) === 'auth' && index + 2 < request.count) {
      checkUser(request.text(index + 1));
      index += 2;
    } else if (request.keyword(index) === 'setname' && index + 1 < request.count) {
      name = checkName(request.text(++index));
    } else {
      throw new ReplyError(`ERR Syntax error in HELLO option '${request.text(index)}'`);
    }
  }
  client.name = name;
  reply.resp3 = version === 3n;

  // Every replica takes writes, so to a client each is a standalone master.
  const { id } = client;
  const fields = {
    server: 'redis',
    version: REDIS_VERSION,
    proto: Number(version),
    id,
    mode: 'standalone',
    role: 'master',
  };
  reply.map(Object.keys(fields).length + 1);
  for (const [field, value] of Object.entries(fields)) {
    reply.text(field);
    if (typeof value === 'number') reply.integer(value);
    else reply.text(value);
  }
  reply.text('modules');
  reply.array(0);
}

export function clientId({ id, reply }: Client): void {
  reply.integer(id);
}

export function clientGetName({ name, reply }: Client): void {
  if (name === '') reply.nil();
  else reply.text(name);
}

export function clientSetName(client: Client): void {
  client.name = checkName(client.request.text(2));
  client.reply.ok();
}

function checkName(name: string): string {
  if (/[^!-~]/.test(name))
    throw new ReplyError('ERR Client names cannot contain spaces, newlines or special characters.');
  return name;
}

function checkUser(user: string): void {
  if (user !== 'default') throw new ReplyError('WRONGPASS invalid username-password pair or user is disabled.');
}
