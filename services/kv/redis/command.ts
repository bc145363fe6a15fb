import type { Client, DataCall } from './call.js';

type Flag =
  'write' | 'readonly' | 'denyoom' | 'fast' | 'admin' | 'noscript' | 'loading' | 'stale' | 'no_auth' | 'allow_busy';

/** One row of the command table, in the terms of Redis's COMMAND. */
export interface CommandSpec {
  /** The number of arguments with the name; -n means at least n. */
  readonly arity: number;
  /** "write" sends a command through the log, and "readonly" to the host. */
  readonly flags?: readonly Flag[];
  /** First key, last key (negative from the end), step. */
  readonly keys?: readonly [number, number, number];
  /** Runs on the host. */
  readonly execute?: (call: DataCall) => void;
  /** Runs on the NIC. */
  readonly answer?: (client: Client) => void;
  /** Runs on the NIC and takes time; the reply is OK, or the error. The connection waits for it. */
  readonly perform?: (client: Client) => Promise<void>;
  /** The reply is the first key's value and nothing else, so the fast path can give it. */
  readonly fastPath?: true;
  /** Its answer should reflect the connection's earlier requests, so it waits for them. */
  readonly waits?: true;
  readonly subcommands?: Readonly<Record<string, CommandSpec>>;
}

/** A row, filled out so that all commands have one shape. */
export class Command {
  readonly arity: number;
  readonly flags: readonly Flag[];
  readonly keys: readonly [number, number, number];
  readonly writes: boolean;
  readonly execute: CommandSpec['execute'];
  readonly answer: CommandSpec['answer'];
  readonly perform: CommandSpec['perform'];
  readonly fastPath: boolean;
  readonly waits: boolean;
  readonly subcommands: ReadonlyMap<string, Command>;

  constructor(
    readonly name: string,
    spec: CommandSpec,
  ) {
    this.arity = spec.arity;
    this.flags = spec.flags ?? [];
    this.keys = spec.keys ?? [0, 0, 0];
    this.writes = this.flags.includes('write');
    this.execute = spec.execute;
    this.answer = spec.answer;
    this.perform = spec.perform;
    this.fastPath = spec.fastPath ?? false;
    this.waits = spec.waits ?? false;
    const subcommands = Object.entries(spec.subcommands ?? {});
    this.subcommands = new Map(subcommands.map(([word, row]) => [word, new Command(`${name}|${word}`, row)]));
  }

  accepts(count: number): boolean {
    return this.arity < 0 ? count >= -this.arity : count === this.arity;
  }
}
