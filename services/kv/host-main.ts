// The host process of a kv replica. Its NIC starts it.
import { runHost } from '../../dyad-nic-emulator/index.js';
import { KvMachine } from './machine.js';
import { MirrorFeed } from './store/mirror.js';

async function reportSilentNic(): Promise<void> {
  // Loaded only now, so that a host starts sooner.
  const { pino } = await import('pino');
  pino({ base: { pid: process.pid } }).warn({ nicPid: process.ppid }, 'the NIC process has stopped sending heartbeats');
}

runHost(new KvMachine({ logged: true, feed: new MirrorFeed() }), reportSilentNic);
