// Two threads read a greeting from a shared cache, and each leaves an entry there that lasts a minute.
import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { SharedMap } from 'tamed/latr';

if (isMainThread) {
  const cache = await SharedMap.create({ bytesMax: 64 * 1024 * 1024 });
  cache.set('greeting', 'hello');

  const names = ['ann', 'bob'];
  const workers = names.map((name) => {
    const handle = cache.share();
    return new Worker(new URL(import.meta.url), { workerData: { name, handle }, transferList: handle.transferList });
  });
  await Promise.all(workers.map((worker) => once(worker, 'exit')));
  for (const name of names) console.log(String(cache.get(name)));
} else {
  const cache = SharedMap.attach(workerData.handle);
  cache.set(workerData.name, `${cache.get('greeting')}, ${workerData.name}`, { ttlMs: 60_000 });
}
