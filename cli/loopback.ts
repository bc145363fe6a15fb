import { lookup } from 'node:dns/promises';
import type { Command } from 'commander';
import { messageOf, TamedError } from '../base/index.js';
import { addSwitch, flag } from './flags.js';

export interface BindFlags {
  bind: string;
  protectedMode: boolean;
}

export function addBindFlags(command: Command): void {
  command.addOption(flag('--bind <address>', 'the address that clients connect to').default('127.0.0.1'));
  addSwitch(command, '--no-protected-mode', 'allow an address other than loopback, although anyone there can connect');
}

/** There are no passwords, so any address but loopback has to be asked for twice. */
export async function checkBind({ bind, protectedMode }: BindFlags): Promise<void> {
  if (!protectedMode) return;
  const { address } = await lookup(bind || '0.0.0.0').catch((error) => {
    throw new TamedError('TAMED_CANNOT_LISTEN', `cannot listen on ${bind}: ${messageOf(error)}`);
  });
  if (address.startsWith('127.') || address === '::1') return;
  const reason = `anyone who can reach ${bind} could connect, with no password; give --no-protected-mode to allow that`;
  throw new TamedError('TAMED_BAD_OPTION', reason);
}
