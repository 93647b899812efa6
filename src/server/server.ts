import { rights } from '../auth/access/grant-rights.js';
import { checkMachine } from '../auth/access/machines.js';
import { DownstreamTokens } from '../auth/downstream/refresh.js';
import { revokeUnlinkedTokens } from '../auth/downstream/revoke.js';
import { watchImpact } from '../auth/impact/measure.js';
import { recordAbandoned } from '../auth/login/abandoned.js';
import { describeLoginRequest, postUser, traceLoginRequest } from '../auth/login/connectors/bridge.js';
import { testLink } from '../auth/login/test-links.js';
import { ClientDocuments } from '../auth/oauth/client-documents.js';
import { ClientKeys } from '../auth/oauth/client-keys.js';
import { GRANT_TYPES } from '../auth/oauth/grant-types.js';
import { ProviderPool } from '../auth/oauth/provider/pool.js';
import { actorOfToken } from '../auth/tokens/credentials.js';
import { IdentityTokens } from '../gateway/identity-tokens.js';
import { OpenCalls } from '../gateway/open-calls.js';
import { Upstreams } from '../gateway/upstreams.js';
import { createManagement, type Management } from '../management/execute.js';
import type { Services } from '../management/operation.js';
import { BrandingCache } from '../modules/branding/index.js';
import { SigningKeys } from '../modules/keys/signing-keys.js';
import { OperatorAuth } from '../modules/operators/auth.js';
import { PasswordHasher } from '../modules/passwords/hasher.js';
import { registry } from '../modules/registry.js';
import { Dispatcher, POLL_INTERVAL } from '../modules/webhooks/dispatcher.js';
import { WebhookSender } from '../modules/webhooks/sender.js';
import { Subscriptions } from '../modules/webhooks/subscriptions.js';
import { ObjectCache, VERSION_CHECK_INTERVAL } from '../platform/cache.js';
import { QUOTA, trimAnonymousRows } from '../platform/database/anonymous-rows.js';
import { purgeDeleted, type Store } from '../platform/database/index.js';
import { sweep } from '../platform/database/sweep.js';
import { Activity } from '../platform/events/activity.js';
import { BodyMemory, createLimits, DEADLINES, type Deadlines } from '../platform/http/index.js';
import { type ScheduledJob, scheduleJob } from '../platform/jobs.js';
import { KeyCache } from '../platform/outbound/key-cache.js';
import { createPages } from '../platform/pages/pages.js';
import { SamlThreads } from '../platform/providers/saml-threads.js';
import { applyAtStart } from './config-at-start.js';
import { createFirstOperator, ensureCredential } from './first-access.js';
import { createWebApp, isDatabaseUp, type WebApp } from './http/app.js';
import { listen } from './http/listener.js';
import type { Log } from './log.js';
import type { Metrics } from './metrics.js';
import type { Settings } from './settings.js';
import { shutDown } from './shutdown.js';
import { markStart } from './storage/database-markers.js';
import { openStore } from './storage/store.js';

const SECOND = 1000;
const MINUTE = 60_000;

export interface Server {
  /** The public origin. */
  url: string;
  localUrl: string;
  metricsUrl: string | undefined;
  routes: WebApp['routes'];
  store: Store;
  cache: ObjectCache;
  management: Management;
  /** Makes the first operator and returns their link to the dashboard, unless there is an operator already. */
  firstLink(): Promise<string | undefined>;
  /** Resolves once the latest sweep is over. */
  swept(): Promise<void>;
  /** Finishes open requests, then closes the database, all within a deadline. */
  close(): Promise<void>;
}

export async function startServer(settings: Settings & { deadlines?: Partial<Deadlines> }, log: Log): Promise<Server> {
  const deadlines = { ...DEADLINES, idle: settings.keepAliveTimeout, ...settings.deadlines };
  // Bind the port first, so that a server that is started twice by mistake touches no data.
  const listener = await listen(settings, deadlines, log);
  const base = settings.url ?? listener.localhostUrl;
  let opened: Store | undefined;
  let openCalls: OpenCalls | undefined;
  let metrics: Metrics | undefined;
  const jobs: ScheduledJob[] = [];
  const schedule = (name: string, interval: number, work: (signal: AbortSignal) => Promise<void>): ScheduledJob => {
    const job = scheduleJob(name, interval, log, work);
    jobs.push(job);
    return job;
  };
  const stopJobs = (): Promise<unknown> => Promise.all(jobs.map(({ stop }) => stop()));
  try {
    const store = await openStore(settings);
    opened = store;
    const keys = await SigningKeys.open(store, settings.signingAlg);
    const branding = new BrandingCache(store.db);
    const cache = new ObjectCache(store.db, [keys, branding]);
    await cache.confirm();
    const subscriptions = new Subscriptions();
    const activity = new Activity(store.db, base, settings, log, subscriptions);
    activity.onChange(() => cache.clear());
    await ensureCredential(store, activity, settings, listener.localUrl, log);
    markStart(settings);

    const authority = { base, store, cache, keys, activity, refreshGrace: settings.refreshGrace };
    const purging = schedule('deleting large objects', MINUTE, async (signal) => {
      if (await purgeDeleted(store.db, signal)) await cache.invalidate();
    });
    const webhookSender = new WebhookSender(store, log);
    const dispatcher = new Dispatcher(store.db, log, subscriptions, webhookSender);
    const samlThreads = new SamlThreads();
    const loginServices = {
      ...authority,
      log,
      branding,
      samlThreads,
      webhookSender,
      providers: new ProviderPool(authority, settings.providerCacheSize),
      clientKeys: new ClientKeys(settings.fetchAllowHosts),
      providerKeys: new KeyCache(),
      documents: new ClientDocuments(authority, settings.fetchAllowHosts),
      limits: createLimits(settings, log),
      pages: createPages(branding),
      hasher: new PasswordHasher(),
    };
    const logins: Services['logins'] = {
      describeRequest: (...call) => describeLoginRequest(loginServices, ...call),
      postUser: (...call) => postUser(loginServices, ...call),
      traceRequest: (...call) => traceLoginRequest(store, ...call),
      testLink: (connection) => testLink(authority, connection),
    };
    const management = createManagement({
      ...loginServices,
      registry,
      purging,
      logins,
      rights,
      watchImpact,
      checkMachine,
      grantEvents: [...GRANT_TYPES.values()].map(({ event }) => event),
    });
    await applyAtStart(management, settings, log);

    openCalls = new OpenCalls(authority, log, settings.maxStreams);
    const gateway = {
      upstreams: new Upstreams(),
      openCalls,
      identityTokens: new IdentityTokens(authority),
      downstreamTokens: new DownstreamTokens(authority),
    };
    const bodyMemory = new BodyMemory(settings.bodyMemory);
    const sources = {
      db: store.db,
      webhookSender,
      activity,
      bodyMemory,
      openCalls,
      listener,
      log,
      isDatabaseUp: () => isDatabaseUp(store.db),
    };
    metrics = settings.metrics && (await (await import('./metrics.js')).serveMetrics(settings.metrics, sources));
    const { handle, routes } = createWebApp({
      ...loginServices,
      ...gateway,
      management,
      operatorAuth: new OperatorAuth(loginServices),
      actorOfToken: (token) => actorOfToken(authority, token),
      traceLoginRequest: logins.traceRequest,
      isDiskFull: () => activity.isDiskFull,
      bodyMemory,
      deadlines,
      trustProxy: settings.trustProxy,
      adminNetworks: settings.adminNetworks,
      observe: metrics?.observe,
    });
    await schedule('sending to webhooks', POLL_INTERVAL, () => dispatcher.poll()).settled();
    listener.serve(handle);
    const sweeping = schedule('sweeping', MINUTE, async (signal) => {
      await sweep(cache, signal);
      const deleted = await trimAnonymousRows(store.db, QUOTA, signal);
      if (Object.keys(deleted).length) await cache.invalidate();
      for (const [what, count] of Object.entries(deleted))
        log.warn({ count }, `deleted the oldest of too many ${what}`);
      await dispatcher.trim(signal);
      await activity.trim(signal);
    });
    const revoking = schedule('revoking at providers', SECOND, (signal) => revokeUnlinkedTokens(authority, signal));
    activity.onChange(revoking.run);
    const reviewing = schedule('looking for abandoned sign-ins', MINUTE, (signal) =>
      recordAbandoned(authority, signal),
    );
    schedule('following changes', VERSION_CHECK_INTERVAL, () => cache.confirm());

    return {
      url: base,
      localUrl: listener.localUrl,
      metricsUrl: metrics?.url,
      routes,
      store,
      cache,
      management,
      firstLink: () => createFirstOperator(management),
      swept: () => reviewing.settled().then(sweeping.settled).then(purging.settled),
      async close() {
        metrics?.close();
        await shutDown(deadlines, log, [
          {
            'open requests': () => gateway.openCalls.close(listener.close(), 0.9 * deadlines.drain),
            'work in the background': stopJobs,
            "webhooks' answers": () => dispatcher.close(),
          },
          { "providers' answers to refreshes": () => gateway.downstreamTokens.close() },
          { 'the last events to be written': () => activity.close(), 'SAML checks': () => samlThreads.close() },
          { 'the database to close': () => store.db.destroy() },
        ]);
        gateway.upstreams.close();
      },
    };
  } catch (error) {
    listener.serve((req) => req.socket.destroy());
    metrics?.close();
    const closing = listener.close();
    await Promise.all([closing, openCalls?.close(closing, 0), stopJobs()]);
    await opened?.db.destroy();
    throw error;
  }
}
