import type { Option } from 'commander';
import { destination, type Logger, pino } from 'pino';
import { flag } from './flags.js';

export function logLevelFlag(fallback: string): Option {
  return flag('--log-level <level>', 'the least that is logged')
    .choices(['info', 'warn', 'error', 'silent'])
    .default(fallback);
}

/** JSON lines on standard output, written at once so that a crash loses none. */
export function openLog(level: string, fields: object): Logger {
  return pino({ level, base: { pid: process.pid, ...fields } }, destination({ sync: true }));
}
