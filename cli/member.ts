import { Command } from 'commander';
import { limits, messageOf, parseAddress, TamedError } from '../base/index.js';
import { RespClient, ServerError } from '../loadgen/index.js';
import { flag, port, replicaId } from './flags.js';
import { formatTable } from './table.js';

const TIMEOUT_MS = 2 * limits.requestTimeoutMs;

type Members = [id: number, address: string, role: string][];

export function memberCommand(): Command {
  const member = new Command('member').description('list or change the members of a running cluster');
  const subcommand = (syntax: string, description: string): Command =>
    member
      .command(syntax)
      .description(description)
      .addOption(flag('--host <host>', 'any replica of the cluster').default('127.0.0.1'))
      .addOption(flag('--port <port>', 'its Redis port').argParser(port).default(6379));

  subcommand('list', 'show the members').action((flags) => withReplica(flags, printMembers));
  subcommand('add', 'add a member, which gets its vote once it has been started and has caught up')
    .argument('<host:port>', 'its peer address')
    .option('--id <n>', 'its id; by default the lowest that is free', replicaId)
    .action((address, flags) => withReplica(flags, (replica) => add(replica, address, flags.id)));
  subcommand('remove', 'remove a member; a leader hands over first')
    .argument('<id>', 'its id', replicaId)
    .action((id, flags) => withReplica(flags, (replica) => remove(replica, id)));
  return member;
}

async function withReplica(
  flags: { host: string; port: number },
  use: (replica: RespClient) => Promise<void>,
): Promise<void> {
  let replica: RespClient | undefined;
  const timer = setTimeout(() => replica?.close(new Error('no reply in time')), TIMEOUT_MS);
  try {
    replica = await RespClient.connect(flags.host, flags.port);
    await use(replica);
  } catch (error) {
    if (error instanceof TamedError) throw error;
    const refusal = error instanceof ServerError && error.message.replace(/^[A-Z]+ /, '');
    throw new TamedError('TAMED_FAILED', refusal || `cannot reach ${flags.host}:${flags.port}: ${messageOf(error)}`);
  } finally {
    clearTimeout(timer);
    replica?.close();
  }
}

async function membersOf(replica: RespClient): Promise<Members> {
  return (await replica.call('MEMBER', 'LIST')) as Members;
}

async function printMembers(replica: RespClient): Promise<void> {
  console.log(formatTable([['id', 'peer address', 'role'], ...(await membersOf(replica))]));
}

async function add(replica: RespClient, address: string, wantedId: number | undefined): Promise<void> {
  parseAddress(address);
  const peers: string[] = [];
  for (const [id, peer] of await membersOf(replica)) peers[id] = peer;
  const id = wantedId ?? [...peers, undefined].indexOf(undefined);
  await replica.call('MEMBER', 'ADD', id, address);
  peers[id] = address;
  console.log(`Added member ${id}. Start it with an empty data directory and ports of its own:`);
  console.log(`  tamed kv --id ${id} --peers ${peers.join()} --data-dir DIR --port PORT --memcached-port PORT`);
}

async function remove(replica: RespClient, id: number): Promise<void> {
  await replica.call('MEMBER', 'REMOVE', id);
  console.log(`Removed member ${id}. Its process can be stopped, and its data directory deleted.`);
}
