// The host process of a kv replica. Its NIC starts it, with the MemoryOptions and `durable` as JSON.
import { TamedError } from '../../base/index.js';
import { runHost } from '../../dyad-nic-emulator/index.js';
import { KvMachine } from './machine.js';
import { openMemory } from './memory.js';
import { MirrorFeed } from './store/mirror.js';

async function reportSilentNic(): Promise<void> {
  // Loaded only now, so that a host starts sooner.
  const { pino } = await import('pino');
  pino({ base: { pid: process.pid } }).warn({ nicPid: process.ppid }, 'the NIC process has stopped sending heartbeats');
}

process.on('uncaughtException', (error) => {
  console.error(error instanceof TamedError ? `tamed: the host process stops: ${error.message}` : error);
  process.exit(1);
});

const options = JSON.parse(process.argv[2]);
const { heap } = await openMemory(options);
runHost(new KvMachine({ logged: true, durable: options.durable, feed: new MirrorFeed(), heap }), reportSilentNic);
