import { parentPort, workerData } from 'node:worker_threads';
import { ByteQueue, Core } from '../../latr-vm/index.js';
import { ADDRESS, DONE, PAGE_BYTES, PAGES, ROUND, STOP } from './unmap-board.js';

const board: Int32Array = workerData.board;
const core = new Core(workerData.ticket);
const out = new ByteQueue();
parentPort?.postMessage('ready');

for (let round = 0; ; core.sweep()) {
  if (Atomics.load(board, STOP) === 1) {
    core.idle();
    Atomics.wait(board, STOP, 1);
    core.wake();
  }
  if (Atomics.load(board, ROUND) === round) continue;
  round++;
  core.sweep();
  for (let page = 0; page < board[PAGES]; page++) core.read(board[ADDRESS], page * PAGE_BYTES, 1, out);
  out.clear();
  Atomics.add(board, DONE, 1);
}
