import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { listen } from '../../base/index.js';
import { HOST } from './system.js';

/** A proxy to a loopback port that carries at most so many bytes a millisecond towards it. Resolves to its own port. */
export function slowLink(port: number, bytesPerMs: number) {
  const server = createServer({ noDelay: true }, (from) => {
    const to = connect({ host: HOST, port, noDelay: true });
    from.on('data', (chunk) => {
      to.write(chunk);
      if (chunk.length < bytesPerMs) return;
      from.pause();
      setTimeout(() => from.resume(), chunk.length / bytesPerMs);
    });
    to.pipe(from);
    for (const socket of [from, to]) socket.on('error', () => {}).on('close', () => [from.destroy(), to.destroy()]);
  });
  onTestFinished(() => void server.close());
  return listen(server, HOST, 0);
}
