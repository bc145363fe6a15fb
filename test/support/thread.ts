import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';

const LATR = new URL('../../dist/latr-vm/index.js', import.meta.url);

/** Runs a function, which may use nothing around it, on a thread: `body(latr, data, parentPort)`. */
export function onThread(body: (latr, data, parentPort) => unknown, data: unknown, transferList = []) {
  const source = `
    import { parentPort, workerData } from 'node:worker_threads';
    import * as latr from '${LATR}';
    await (${body})(latr, workerData, parentPort);`;
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData: data,
    transferList,
  });
  onTestFinished(async () => void (await worker.terminate()));
  return worker;
}
