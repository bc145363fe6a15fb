import { fileURLToPath } from 'node:url';
import { silentLogger } from '../../base/index.js';
import { type ClusterOptions, type ReplicaStatus, startReplica } from '../../dyad-nic-emulator/index.js';
import { type DriverName, type DriverOptions, openDriver, Stack } from '../../xps-runtime/index.js';
import { FastPath } from './fast-path.js';
import { Front } from './front.js';
import { hostApart, hostInProcess } from './placement.js';

/** How long a server that is stopping waits for the replies that it owes. */
const DRAIN_MS_MAX = 1000;

export interface KvOptions extends ClusterOptions, DriverOptions {
  bind?: string | undefined;
  /** The Redis port; 0 picks a free one. */
  port?: number | undefined;
  /** Without it, memcached's protocols are not served. */
  memcachedPort?: number | undefined;
  driver?: DriverName | undefined;
  fastPath?: boolean | undefined;
}

export interface KvServer {
  readonly port: number;
  readonly memcachedPort: number | undefined;
  readonly driver: string;
  status(): ReplicaStatus;
  stop(): Promise<void>;
}

/** Starts a standalone server, or with `peers` the NIC of one replica, which starts its own host process. */
export async function startKv(options: KvOptions = {}): Promise<KvServer> {
  const { bind = '127.0.0.1', log = silentLogger } = options;
  const local = options.peers
    ? undefined
    : hostInProcess(options.dataDir !== undefined && options.durability !== 'memory');
  const { source, service } = local ?? hostApart();
  const host = local ?? { script: fileURLToPath(new URL('./host-main.js', import.meta.url)) };

  const stack = new Stack(openDriver(options.driver, options), { log });
  const replica = await startReplica({ ...options, service, host }).catch((error) => {
    stack.close();
    throw error;
  });
  const stop = async (): Promise<void> => {
    await stack.drain(DRAIN_MS_MAX);
    await replica.stop();
  };

  try {
    const front = new Front({ stack, replica, source, fastPath: new FastPath(source, options.fastPath ?? true) });
    const port = await stack.listen(bind, options.port ?? 6379);
    front.serveRedis(port);
    let memcachedPort: number | undefined;
    if (options.memcachedPort !== undefined) {
      memcachedPort = await stack.listen(bind, options.memcachedPort);
      front.serveMemcached(memcachedPort);
    }
    return { port, memcachedPort, driver: stack.driver.name, status: () => replica.status(), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
