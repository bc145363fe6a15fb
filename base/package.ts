import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const require = createRequire(import.meta.url);

export const VERSION: string = require('#package').version;

/** The path of a compiled script, to start as a process or a thread. It is the same whether the caller is compiled or not. */
export function builtFile(path: string): string {
  return join(dirname(require.resolve('#package')), 'dist', path);
}
