// The host process of a kv replica. Its NIC starts it.
import { runHost } from '../../dyad-nic-emulator/index.js';
import { KvMachine } from './machine.js';
import { MirrorFeed } from './store/mirror.js';

runHost(new KvMachine({ logged: true, feed: new MirrorFeed() }));
