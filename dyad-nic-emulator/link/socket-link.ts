import type { Socket } from 'node:net';
import { ByteQueue } from '../../base/index.js';
import { FrameReader } from './frames.js';
import { LINK_FRAME_BYTES_MAX, type Link, type LinkEvents } from './link.js';

/** The link between two processes, over a Unix socket. `open` returns that socket, and has its chunks passed to `onChunk`. */
export function socketLink(open: (onChunk: (chunk: Buffer) => void) => Socket, events: LinkEvents): Link {
  const reader = new FrameReader(LINK_FRAME_BYTES_MAX, (frame) => events.received(frame), events.begun);
  const outgoing = new ByteQueue();
  const socket = open((chunk) => reader.push(chunk) || socket.destroy());
  socket.on('drain', () => events.drained());
  // 'close' follows, and says all that matters.
  socket.on('error', () => {});
  socket.on('close', () => events.closed());
  return {
    send: (frame) => socket.write(outgoing.sized(frame).drain()),
    close: () => void socket.destroy(),
  };
}
