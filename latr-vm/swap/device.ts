/**
 * Holds pages by slot. The background and a GET that can wait use the promises; a request that cannot stop halfway
 * uses the blocking calls. A slot is not written again while a write to it is under way.
 */
export interface SwapDevice {
  /** How often it has lost all that it held. A page that is in memory too is then written again before it is evicted. */
  readonly losses: number;
  read(slot: number, into: Buffer): Promise<void>;
  /** The page may change before this resolves; what is stored then does not matter. */
  write(slot: number, page: Buffer): Promise<void>;
  readSync(slot: number, into: Buffer): void;
  writeSync(slot: number, page: Buffer): void;
  close(): Promise<void>;
}
