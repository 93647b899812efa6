import { setImmediate } from 'node:timers/promises';
import type { Logger } from 'pino';
import { enabled } from '../auth/access/access.js';
import type { Authority } from '../auth/tokens/authority.js';
import { Failure } from '../core/index.js';
import { storesDownstreamTokens, upstreamQuery } from '../modules/resources/gateways.js';
import { findResource } from '../modules/resources/resources.js';
import { type Db, latestChange } from '../platform/database/index.js';
import { BATCH } from '../platform/database/sweep.js';
import { traceOf } from '../platform/events/trace.js';
import { overloaded } from '../platform/http/index.js';
import { type ScheduledJob, scheduleJob } from '../platform/jobs.js';
import type { Call } from './call.js';
import { checkCaller, type GatewayResource } from './caller.js';
import { checkPolicy } from './policy.js';

const INTERVAL = 1000;
const MAX_PER_CALLER = 500;

const retryLater = (message: string, hint?: string): Failure =>
  new Failure('call_cancelled', message, { status: 503, hint, headers: { 'Retry-After': '1' } });
const shuttingDown = (): Failure => retryLater('Postern is shutting down; try again', 'nothing is broken');

/** Calls whose access ended with no management change: revoked by the client or provider, token reuse, or expiry. */
async function findLapsedCalls(db: Db, calls: Call[]): Promise<Call[]> {
  const ids = calls.map(({ caller: { claims } }) => claims.sid ?? claims.jti);
  const grants = await db
    .selectFrom('grants')
    .leftJoin('downstream_grants', 'grant_id', 'grants.id')
    .select(['grants.id', 'grant_id'])
    .where('grants.id', 'in', ids)
    .execute();
  const hasDownstream = new Map(grants.map(({ id, grant_id }) => [id, grant_id !== null]));
  const revoked = new Set(
    (await db.selectFrom('revoked_tokens').select('id').where('id', 'in', ids).execute()).map(({ id }) => id),
  );
  return calls.filter(({ resource, latest }) => {
    const { claims, activeGrant } = latest.caller;
    if (!activeGrant) return revoked.has(claims.jti);
    const hasDownstreamGrant = hasDownstream.get(activeGrant.grant.id);
    return (
      hasDownstreamGrant === undefined ||
      (storesDownstreamTokens(resource.fields) && !hasDownstreamGrant) ||
      Date.now() >= activeGrant.endTime
    );
  });
}

interface OpenCall {
  call: Call;
  done: Promise<unknown>;
  /** Its place in the list. */
  index: number;
  /** The last change that it was checked against. A new call has none: a change may have come while it was read. */
  checkedChange?: string;
}

/** Ends open calls whose callers have lost access: at once after a change on this node, otherwise within a second. */
export class OpenCalls {
  readonly limit: number;
  readonly #authority: Authority;
  /** Not a Map, whose outgrown tables would keep finished calls in memory until a full garbage collection. */
  readonly #calls: OpenCall[] = [];
  readonly #recheckJob: ScheduledJob;
  readonly #callsByPrincipal = new Map<string, number>();
  #isClosing = false;

  constructor(authority: Authority, log: Logger, limit: number) {
    this.limit = limit;
    this.#authority = authority;
    this.#recheckJob = scheduleJob('checking open calls', INTERVAL, log, () => this.#recheckAll());
    authority.activity.onChange(this.#recheckJob.run);
  }

  get size(): number {
    return this.#calls.length;
  }

  async watch(call: Call, work: () => Promise<void>): Promise<void> {
    if (this.#isClosing && call.isListening) throw shuttingDown();
    const { principal } = call.caller;
    if ((this.#callsByPrincipal.get(principal) ?? 0) >= MAX_PER_CALLER) {
      throw new Failure(
        'rate_limited',
        `over the limit of ${MAX_PER_CALLER} open calls of one user or machine client`,
        { hint: 'the client must close the streams that it no longer reads', headers: { 'Retry-After': '1' } },
      );
    }
    // Listening streams stay open for a long time, so a tenth of the limit is reserved for other calls.
    const maxCalls = this.limit - (call.isListening ? Math.floor(this.limit / 10) : 0);
    if (this.size >= maxCalls)
      throw overloaded(
        `${maxCalls} open calls through the gateway${maxCalls < this.limit ? ', for a stream that only listens' : ''}`,
        'POSTERN_MAX_STREAMS',
      );
    this.#count(principal, 1);
    const entry = { call, done: work(), index: this.#calls.length };
    this.#calls.push(entry);
    try {
      await entry.done;
    } finally {
      this.#remove(entry);
      this.#count(principal, -1);
    }
  }

  /** Before 2026-07-28 a client cancels with a notification in the same session, and the call gets no response. */
  noteCancellations(notification: Call): void {
    const ids = notification.posted?.messages.flatMap(({ cancels }) => cancels ?? []) ?? [];
    if (!ids.length || !notification.session) return;
    for (const { call } of this.#calls)
      if (call.sessionOwner === notification.sessionOwner && call.session === notification.session)
        call.outcomes.cancel(ids);
  }

  /** Ends listening streams now. Other calls get `gracePeriod` ms, then an error before their sockets close. */
  async close(listenerClosed: Promise<void>, gracePeriod: number): Promise<void> {
    this.#isClosing = true;
    for (const { call } of this.#calls) if (call.isListening) call.end(shuttingDown());
    const endAll = (): void => this.#calls.forEach(({ call }) => void call.end(shuttingDown()));
    const deadline = setTimeout(endAll, gracePeriod);
    await listenerClosed;
    clearTimeout(deadline);
    endAll();
    await Promise.allSettled([this.#recheckJob.stop(), ...this.#calls.map(({ done }) => done)]);
  }

  /** Moves the last call into the gap. */
  #remove({ index }: OpenCall): void {
    const last = this.#calls.pop();
    if (last && index < this.#calls.length) this.#calls[index] = Object.assign(last, { index });
  }

  #count(principal: string, change: number): void {
    const count = (this.#callsByPrincipal.get(principal) ?? 0) + change;
    if (count) this.#callsByPrincipal.set(principal, count);
    else this.#callsByPrincipal.delete(principal);
  }

  async #recheckAll(): Promise<void> {
    if (!this.size) return;
    const { store, cache } = this.#authority;
    const entries = [...this.#calls];
    const latest = await latestChange(store.db);
    await cache.catchUp();
    for (let start = 0; start < entries.length; start += BATCH) {
      const batch = entries.slice(start, start + BATCH);
      const calls = batch.map(({ call }) => call);
      const lapsed = new Set(await findLapsedCalls(store.db, calls));
      for (const entry of batch) {
        const { call } = entry;
        if (entry.checkedChange === latest && !lapsed.has(call)) continue;
        await this.#recheck(call).catch((error: unknown) => {
          if (!(error instanceof Failure)) throw error;
          call.end(error);
        });
        entry.checkedChange = latest;
        // SQLite queries are synchronous, so let other requests run between checks.
        await setImmediate();
      }
    }
  }

  async #recheck(call: Call): Promise<void> {
    const { ctx, resource: before, caller, posted } = call;
    const { store, cache } = this.#authority;
    const resource = enabled('resource', await cache.get(findResource, before.id));
    const { gateway } = resource.fields;
    const url = await upstreamQuery.unseal(store, before, before.fields.gateway.upstream_url);
    if (!gateway || (await upstreamQuery.unseal(store, resource, gateway.upstream_url)) !== url)
      throw retryLater('the gateway no longer leads to this MCP server');
    const current = await checkCaller(this.#authority, traceOf(ctx), resource, caller);
    call.latest = { resource: resource as GatewayResource, caller: current };
    checkPolicy(call.latest.resource, posted?.messages ?? [], current);
  }
}
