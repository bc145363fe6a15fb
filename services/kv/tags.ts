/** How a request's bytes are to be read, and its reply written. Tags are stored in the log: never renumber them. */
export const Tag = {
  RESP2: 1,
  RESP3: 2,
  MEMCACHED_TEXT: 3,
  MEMCACHED_BINARY: 4,
  /** Not from a client: sized keys that the leader found expired. */
  REAP: 5,
  /** Not from a client: see blocking/messages.ts. */
  BLOCKING: 6,
} as const;

/** A tag's second byte is the database. */
export function tagFor(kind: number, database: number): number {
  return kind | (database << 8);
}

export function kindOf(tag: number): number {
  return tag & 0xff;
}

export function databaseOf(tag: number): number {
  return (tag >> 8) & 0xff;
}
