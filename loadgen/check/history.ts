/**
 * One request and what came of it. Keys are registers, whose written values are all different, or counters.
 * A request that certainly had no effect is not in a history.
 */
export interface Operation {
  readonly client: number;
  readonly key: string;
  /** "swap" is a write that also returns the value it replaced. */
  readonly kind: 'read' | 'write' | 'swap' | 'increment';
  /** What was written. */
  readonly value?: string;
  /** The written value has a lifetime, so it may vanish; once it has, it must stay gone. */
  readonly expiring?: boolean;
  readonly startMs: number;
  /** Missing if the outcome is unknown: the request may take effect at any later time, or never. */
  endMs?: number;
  result?: string | null;
  /** An earlier request of the same pipeline and key, which must take effect first. */
  readonly after?: Operation | undefined;
}

/** The Redis command for an operation. */
export function commandOf({ kind, key, value = '' }: Operation): string[] {
  return { read: ['GET', key], write: ['SET', key, value], swap: ['SET', key, value, 'GET'], increment: ['INCR', key] }[
    kind
  ];
}

/** Whether an error reply promises that the request was not executed. Any other leaves the outcome unknown. */
export function isRefusal(error: string): boolean {
  return /^(TRYAGAIN|READONLY|LOADING|MASTERDOWN|CLUSTERDOWN|MOVED|ASK|NOREPLICAS|NOAUTH|NOPERM|OOM)\b/.test(error);
}

export function describe({ client, startMs, endMs, result, ...rest }: Operation): string {
  const outcome = endMs === undefined ? '?' : `${endMs.toFixed(3)} ms: ${result === null ? 'nil' : result}`;
  return `client ${client}: ${commandOf({ client, startMs, ...rest }).join(' ')}, ${startMs.toFixed(3)} to ${outcome}`;
}
