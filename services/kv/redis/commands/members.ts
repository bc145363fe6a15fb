/* MEMBER is tamed's own command, behind `tamed member`. */
import { Slice } from '../../../../base/index.js';
import type { Client } from '../call.js';
import { integerOf } from '../integers.js';

const ADDRESS_BYTES_MAX = 300;

export function list({ front, reply }: Client): void {
  const members = front.replica.members();
  reply.array(members.length);
  for (const { id, address, role } of members) {
    reply.array(3);
    reply.integer(id);
    reply.text(address);
    reply.text(role);
  }
}

export function add(client: Client): Promise<void> {
  return client.front.replica.updateReplica({ id: idOf(client), address: client.request.text(3, ADDRESS_BYTES_MAX) });
}

export function remove(client: Client): Promise<void> {
  return client.front.replica.updateReplica({ id: idOf(client) });
}

function idOf({ request }: Client): number {
  return Number(integerOf(request.argument(2, new Slice())));
}
