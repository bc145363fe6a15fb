import { Command } from 'commander';
import { startPageServer } from '../latr-vm/index.js';
import { flag, port, size } from './flags.js';
import { logLevelFlag, openLog } from './log.js';
import { addBindFlags, type BindFlags, checkBind } from './loopback.js';
import { stopRequested } from './signals.js';

interface PageServerFlags extends BindFlags {
  port: number;
  capacity: number;
  logLevel: string;
}

export function pageServerCommand(): Command {
  const command = new Command('page-server')
    .description("lend this machine's memory to servers that run with --swap tcp://host:port")
    .addOption(flag('--port <port>', 'the port; 0 picks a free one').argParser(port).default(7300))
    .addOption(
      flag('--capacity <size>', 'the most that it holds, for all clients')
        .argParser(size(2 ** 20))
        .default(2 ** 32, '4gb'),
    )
    .addOption(logLevelFlag('info'));
  addBindFlags(command);
  return command.action(runPageServer);
}

async function runPageServer(flags: PageServerFlags): Promise<void> {
  const stopping = stopRequested();
  await checkBind(flags);
  const { bind, capacity } = flags;
  const server = await startPageServer({ bind, port: flags.port, bytesMax: capacity });
  openLog(flags.logLevel, {}).info({ bind, port: server.port, capacity }, 'listening');
  await stopping;
  await server.stop();
}
