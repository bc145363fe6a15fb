/** How a request's bytes are to be read, and its reply written. Tags are stored in the log: never renumber them. */
export const Tag = {
  RESP2: 1,
  RESP3: 2,
  MEMCACHED_TEXT: 3,
  MEMCACHED_BINARY: 4,
  /** Not from a client: sized keys that the leader found expired. */
  REAP: 5,
} as const;
