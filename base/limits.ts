const KIB = 1024;
const MIB = 1024 * KIB;

/** Every bound that a user can meet. docs/limits.md explains each one, and a test keeps the two equal. */
export const limits = {
  connectionsMax: 16_384,
  requestBytesMax: 128 * MIB,
  argumentsMax: 1024 * 1024,
  inlineBytesMax: 64 * KIB,
  replyBytesMax: 512 * MIB,
  stringBytesMax: 512 * MIB,
  sampleCountMax: 16 * 1024 * 1024,
  databases: 16,
  blockedBytesMax: 8 * MIB,
  pipelineDepthMax: 4096,
  outputPauseBytes: 1 * MIB,
  outputBytesMax: 1024 * MIB,
  inputBytesMax: 256 * MIB,
  memcachedKeyBytesMax: 250,
  memcachedValueBytesMax: 1 * MIB,
  memcachedLineBytesMax: 4 * MIB,
  dataMapBytesMax: 256 * MIB,
  dataMapValueBytesMax: 1 * MIB,
  heapBytesMax: 32 * 1024 * MIB,
  backlogBytesMax: 32 * MIB,
  snapshotAfterBytes: 64 * MIB,
  requestTimeoutMs: 5000,
  threadsMax: 31,
  replicasMax: 16,
} as const;
