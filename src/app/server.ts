import type { Logger } from 'pino';
import { createLimits } from '../http/limits.js';
import { createPages } from '../http/pages.js';
import { ClientKeys } from '../oauth/client-keys.js';
import { ProviderPool } from '../oauth/provider/pool.js';
import type { Store } from '../store/store.js';
import { sweep } from '../store/sweep.js';
import { loadSigningKeys } from '../tokens/signing-keys.js';
import { ensureCredential, openStore } from './data.js';
import { listen } from './listener.js';
import type { Settings } from './settings.js';
import { createWebApp } from './web.js';

const SWEEP_INTERVAL = 600_000;

export interface Server {
  /** The public origin. */
  url: string;
  localUrl: string;
  store: Store;
  /** Finishes open requests, then closes the database. */
  close(): Promise<void>;
}

/** Sweeps now and at intervals. Returns the function that stops it. */
function keepSweeping({ db }: Store, log: Logger): () => Promise<void> {
  const stop = new AbortController();
  let running = Promise.resolve();
  const run = (): void => {
    running = running.then(() => sweep(db, stop.signal)).catch((err: unknown) => log.error({ err }, 'sweeping failed'));
  };
  const timer = setInterval(run, SWEEP_INTERVAL).unref();
  run();
  return () => {
    clearInterval(timer);
    stop.abort();
    return running;
  };
}

export async function startServer(settings: Settings, log: Logger): Promise<Server> {
  // The port first, so that a second start by mistake touches no data.
  const listener = await listen(settings);
  const base = settings.url ?? listener.localhostUrl;
  let opened: Store | undefined;
  try {
    const store = await openStore(settings);
    opened = store;
    const keys = await loadSigningKeys(store, settings.signingAlg);
    await ensureCredential(store, settings, listener.localUrl);

    const authority = { base, store, keys, refreshGrace: settings.refreshGrace };
    const providers = new ProviderPool(authority, settings.providerCacheSize);
    listener.serve(
      createWebApp({
        ...authority,
        providers,
        clientKeys: new ClientKeys(settings.fetchAllowHosts),
        limits: createLimits(settings, log),
        pages: createPages(),
        log,
      }),
    );
    const stopSweeping = keepSweeping(store, log);

    return {
      url: base,
      localUrl: listener.localUrl,
      store,
      async close() {
        await Promise.all([listener.close(), stopSweeping()]);
        await store.db.destroy();
      },
    };
  } catch (error) {
    listener.serve((req) => req.socket.destroy());
    await Promise.all([listener.close(), opened?.db.destroy()]);
    throw error;
  }
}
