import type { Socket } from 'node:net';
import { ByteQueue } from '../../base/index.js';
import { FrameReader } from './frames.js';
import { LINK_FRAME_BYTES_MAX, type Link, type LinkEvents } from './link.js';

/** The link between two processes, over a Unix socket. */
export function socketLink(socket: Socket, events: LinkEvents): Link {
  const reader = new FrameReader(LINK_FRAME_BYTES_MAX, (frame) => events.received(frame));
  const outgoing = new ByteQueue();
  socket.on('data', (chunk: Buffer) => reader.push(chunk) || socket.destroy());
  socket.on('drain', () => events.drained());
  // 'close' follows, and says all that matters.
  socket.on('error', () => {});
  socket.on('close', () => events.closed());
  return {
    send: (frame) => socket.write(outgoing.sized(frame).drain()),
    close: () => void socket.destroy(),
  };
}
