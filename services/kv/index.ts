export { type KvOptions, type KvServer, startKv } from './server.js';
