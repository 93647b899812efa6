import type { Logger } from 'pino';
import { Activity } from '../activity/activity.js';
import { repeat } from '../activity/chores.js';
import { PasswordHasher } from '../directory/password-hasher.js';
import { DownstreamTokens } from '../downstream/refresh.js';
import { revokeEnded } from '../downstream/revoke.js';
import { OpenCalls } from '../gateway/open-calls.js';
import { Upstreams } from '../gateway/upstreams.js';
import { createLimits } from '../http/limits.js';
import { createPages } from '../http/pages.js';
import { ClientDocuments } from '../oauth/client-documents.js';
import { ClientKeys } from '../oauth/client-keys.js';
import { ProviderPool } from '../oauth/provider/pool.js';
import { SamlThreads } from '../providers/saml-threads.js';
import type { Store } from '../store/store.js';
import { sweep } from '../store/sweep.js';
import { loadSigningKeys } from '../tokens/signing-keys.js';
import { ensureCredential, openStore } from './data.js';
import { listen, SHUTDOWN_DEADLINE } from './listener.js';
import type { Settings } from './settings.js';
import { createWebApp } from './web.js';

const SWEEP_INTERVAL = 600_000;
const REVOKE_INTERVAL = 1000;

export interface Server {
  /** The public origin. */
  url: string;
  localUrl: string;
  store: Store;
  /** Resolves once the latest sweep is over. */
  swept(): Promise<void>;
  /** Finishes open requests, then closes the database. */
  close(): Promise<void>;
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
    const activity = new Activity(store.db, base, settings, log);
    await ensureCredential(store, activity, settings, listener.localUrl);

    const authority = { base, store, keys, activity, refreshGrace: settings.refreshGrace };
    const providers = new ProviderPool(authority, settings.providerCacheSize);
    const samlThreads = new SamlThreads();
    const gateway = {
      upstreams: new Upstreams(),
      openCalls: new OpenCalls(authority, log),
      downstreamTokens: new DownstreamTokens(authority),
    };
    listener.serve(
      createWebApp({
        ...authority,
        ...gateway,
        providers,
        clientKeys: new ClientKeys(settings.fetchAllowHosts),
        documents: new ClientDocuments(authority, settings.fetchAllowHosts),
        limits: createLimits(settings, log),
        pages: createPages(),
        hasher: new PasswordHasher(),
        samlThreads,
        log,
      }),
    );
    const sweeping = repeat('sweeping', SWEEP_INTERVAL, log, (signal) =>
      sweep(store.db, signal).then(() => activity.trim(signal)),
    );
    const revoking = repeat('revoking at providers', REVOKE_INTERVAL, log, (signal) => revokeEnded(authority, signal));
    activity.onChange(revoking.run);

    return {
      url: base,
      localUrl: listener.localUrl,
      store,
      swept: sweeping.settled,
      async close() {
        await Promise.all([
          gateway.openCalls.close(listener.close(), SHUTDOWN_DEADLINE - 1000),
          sweeping.stop(),
          revoking.stop(),
        ]);
        gateway.upstreams.close();
        await gateway.downstreamTokens.close();
        await Promise.all([activity.close(), samlThreads.close()]);
        await store.db.destroy();
      },
    };
  } catch (error) {
    listener.serve((req) => req.socket.destroy());
    await Promise.all([listener.close(), opened?.db.destroy()]);
    throw error;
  }
}
