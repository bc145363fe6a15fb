export { ByteQueue, Slice } from '../base/index.js';
export { runHost } from './link/host-process.js';
export { Admission, type Replica, type ReplicaStatus, type Session } from './replica.js';
export { type ClusterOptions, type ReplicaOptions, startReplica } from './start-replica.js';
export type { NicService, Refusal, Request, StateMachine } from './state-machine.js';
