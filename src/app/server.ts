import type { Logger } from 'pino';
import { Activity } from '../activity/activity.js';
import { repeat } from '../activity/chores.js';
import { Branding } from '../directory/branding.js';
import { PasswordHasher } from '../directory/password-hasher.js';
import { DownstreamTokens } from '../downstream/refresh.js';
import { revokeEnded } from '../downstream/revoke.js';
import { OpenCalls } from '../gateway/open-calls.js';
import { Upstreams } from '../gateway/upstreams.js';
import { createLimits } from '../http/limits.js';
import { createPages } from '../http/pages.js';
import { recordAbandoned } from '../login/stalls.js';
import { ClientDocuments } from '../oauth/client-documents.js';
import { ClientKeys } from '../oauth/client-keys.js';
import { ProviderPool } from '../oauth/provider/pool.js';
import { SamlThreads } from '../providers/saml-threads.js';
import { latestChange } from '../store/facts.js';
import type { Store } from '../store/store.js';
import { sweep } from '../store/sweep.js';
import type { Db } from '../store/tables.js';
import { SigningKeys } from '../tokens/signing-keys.js';
import { applyAtStart } from './config-at-start.js';
import { openStore } from './data.js';
import { ensureCredential, welcomeOperator } from './first-access.js';
import { listen, SHUTDOWN_DEADLINE } from './listener.js';
import type { Settings } from './settings.js';
import { createWebApp } from './web.js';

const SWEEP_INTERVAL = 600_000;
const REVOKE_INTERVAL = 1000;
const REVIEW_INTERVAL = 60_000;
const FOLLOW_INTERVAL = 1000;

export interface Server {
  /** The public origin. */
  url: string;
  localUrl: string;
  store: Store;
  /** Makes the first operator and returns their link to the dashboard, unless there is an operator already. */
  firstLink(): Promise<string | undefined>;
  /** Resolves once the latest sweep is over. */
  swept(): Promise<void>;
  /** Finishes open requests, then closes the database. */
  close(): Promise<void>;
}

/** Work that brings what is kept in memory up to date, if any node has made a change since it last ran. */
function afterChanges(db: Db, copies: { reload(): Promise<void> }[]): () => Promise<void> {
  let seen: string | undefined;
  return async () => {
    const latest = await latestChange(db);
    if (latest !== seen) for (const copy of copies) await copy.reload();
    seen = latest;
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
    const keys = await SigningKeys.open(store, settings.signingAlg);
    const branding = await Branding.open(store.db);
    const activity = new Activity(store.db, base, settings, log);
    await ensureCredential(store, activity, settings, listener.localUrl);

    const authority = { base, store, keys, activity, refreshGrace: settings.refreshGrace };
    await applyAtStart(authority, settings, log);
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
        branding,
        pages: createPages(branding),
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
    const reviewing = repeat('looking for abandoned sign-ins', REVIEW_INTERVAL, log, (signal) =>
      recordAbandoned(authority, signal),
    );
    const following = repeat('following changes', FOLLOW_INTERVAL, log, afterChanges(store.db, [keys, branding]));

    return {
      url: base,
      localUrl: listener.localUrl,
      store,
      firstLink: () => welcomeOperator(authority),
      swept: () => reviewing.settled().then(sweeping.settled),
      async close() {
        await Promise.all([
          gateway.openCalls.close(listener.close(), SHUTDOWN_DEADLINE - 1000),
          sweeping.stop(),
          revoking.stop(),
          reviewing.stop(),
          following.stop(),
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
