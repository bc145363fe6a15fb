import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { cannotListen } from './errors.js';

const BACKLOG = 4096;

/** Starts a server and returns its port. Failure is a one-line error that names the address. */
export async function listen(server: Server, host: string, port: number): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw cannotListen(host, port, error);
  }
  return (server.address() as AddressInfo).port;
}
