import { setFlagsFromString } from 'node:v8';

/** V8 complains of flags that it does not know, so later versions keep their defaults. */
const V8_MAJOR_MAX = 13;

/**
 * A request passes through some forty small functions, more than V8 inlines by default. Higher budgets make writes
 * 10 to 20% cheaper. They hold for the whole process, so the command sets them and the libraries do not.
 */
export function raiseInliningBudgets(): void {
  if (Number.parseInt(process.versions.v8, 10) > V8_MAJOR_MAX) return;
  setFlagsFromString('--max-inlined-bytecode-size=900');
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=5000');
  setFlagsFromString('--max-inlined-bytecode-size-absolute=14000');
}
