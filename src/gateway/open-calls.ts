import { setImmediate } from 'node:timers/promises';
import type { Logger } from 'pino';
import { enabled } from '../auth/access/access.js';
import type { Authority } from '../auth/tokens/authority.js';
import { Failure } from '../core/failure.js';
import { storesDownstreamTokens } from '../modules/resources/gateways.js';
import { findResource } from '../modules/resources/resources.js';
import { unsealUrl } from '../modules/resources/upstream-urls.js';
import { latestChange } from '../platform/database/facts.js';
import { BATCH } from '../platform/database/sweep.js';
import type { Db } from '../platform/database/tables.js';
import { traceOf } from '../platform/events/trace.js';
import { overloaded } from '../platform/http/body-memory.js';
import { type ScheduledJob, scheduleJob } from '../platform/jobs.js';
import type { Call } from './call.js';
import { checkCaller } from './caller.js';
import { checkPolicy } from './policy.js';

const INTERVAL = 1000;
const MAX_PER_CALLER = 500;

const retryLater = (message: string, hint?: string): Failure =>
  new Failure('call_cancelled', message, { status: 503, hint, headers: { 'Retry-After': '1' } });
const shuttingDown = (): Failure => retryLater('Postern is shutting down; try again', 'nothing is broken');

/** Those whose token has ended with no management change: revoked by its client, reused, too old, or ended at the provider. */
async function lapsed(db: Db, calls: Call[]): Promise<Call[]> {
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
  return calls.filter(({ resource, caller: { claims, activeGrant } }) => {
    if (!activeGrant) return revoked.has(claims.jti);
    const held = hasDownstream.get(activeGrant.grant.id);
    return (
      held === undefined || (storesDownstreamTokens(resource.fields) && !held) || Date.now() >= activeGrant.endTime
    );
  });
}

/** Ends the calls under way whose callers would no longer be let in: at once after a change on this node, and within a second of any other. */
export class OpenCalls {
  readonly limit: number;
  readonly #authority: Authority;
  /** With the latest change by which each has been judged. A new one has none, since a change may have come while it was read. */
  readonly #calls = new Map<Call, { done: Promise<unknown>; judgedBy?: string }>();
  readonly #judging: ScheduledJob;
  readonly #countOf = new Map<string, number>();
  #isClosing = false;

  constructor(authority: Authority, log: Logger, limit: number) {
    this.limit = limit;
    this.#authority = authority;
    this.#judging = scheduleJob('checking open calls', INTERVAL, log, () => this.#judgeAll());
    authority.activity.onChange(this.#judging.run);
  }

  get size(): number {
    return this.#calls.size;
  }

  async watch(call: Call, work: () => Promise<void>): Promise<void> {
    if (this.#isClosing && call.isListening) throw shuttingDown();
    const { principal } = call.caller;
    if ((this.#countOf.get(principal) ?? 0) >= MAX_PER_CALLER) {
      throw new Failure(
        'rate_limited',
        `over the limit of ${MAX_PER_CALLER} open calls of one user or machine client`,
        {
          hint: 'the client must close the streams that it no longer reads',
          headers: { 'Retry-After': '1' },
        },
      );
    }
    // Streams that only listen stay open for long, so they leave a tenth to the calls that do something.
    const most = this.limit - (call.isListening ? Math.floor(this.limit / 10) : 0);
    if (this.size >= most)
      throw overloaded(
        `${most} open calls through the gateway${most < this.limit ? ', for a stream that only listens' : ''}`,
        'POSTERN_MAX_STREAMS',
      );
    this.#count(principal, 1);
    const done = work().finally(() => {
      this.#calls.delete(call);
      this.#count(principal, -1);
    });
    this.#calls.set(call, { done });
    await done;
  }

  /** Before 2026-07-28 a client cancels by a notification in the same session, and the call is then never answered. */
  noteCancellations(notice: Call): void {
    const ids = notice.posted?.messages.flatMap(({ cancels }) => cancels ?? []) ?? [];
    if (!ids.length || !notice.session) return;
    for (const call of this.#calls.keys())
      if (call.sessionOwner === notice.sessionOwner && call.session === notice.session) call.outcomes.cancel(ids);
  }

  /** Listening streams end now. The others have `patience` ms, and are told why they end before their sockets do. */
  async close(listenerClosed: Promise<void>, patience: number): Promise<void> {
    this.#isClosing = true;
    for (const call of this.#calls.keys()) if (call.isListening) call.end(shuttingDown());
    const endAll = (): void => this.#calls.forEach((_, call) => void call.end(shuttingDown()));
    const deadline = setTimeout(endAll, patience);
    await listenerClosed;
    clearTimeout(deadline);
    endAll();
    await Promise.allSettled([this.#judging.stop(), ...[...this.#calls.values()].map(({ done }) => done)]);
  }

  #count(principal: string, change: number): void {
    const count = (this.#countOf.get(principal) ?? 0) + change;
    if (count) this.#countOf.set(principal, count);
    else this.#countOf.delete(principal);
  }

  async #judgeAll(): Promise<void> {
    if (!this.#calls.size) return;
    const { store } = this.#authority;
    const entries = [...this.#calls];
    const latest = await latestChange(store.db);
    if (entries.some(([, { judgedBy }]) => judgedBy !== latest)) await this.#authority.keys.reload();
    for (let start = 0; start < entries.length; start += BATCH) {
      const batch = entries.slice(start, start + BATCH);
      const calls = batch.map(([call]) => call);
      const doubtful = new Set(await lapsed(store.db, calls));
      for (const [call, entry] of batch) {
        if (entry.judgedBy === latest && !doubtful.has(call)) continue;
        await this.#judge(call).catch((error: unknown) => {
          if (!(error instanceof Failure)) throw error;
          call.end(error);
        });
        entry.judgedBy = latest;
        // SQLite answers without ever yielding.
        await setImmediate();
      }
    }
  }

  async #judge({ ctx, resource: before, caller, posted }: Call): Promise<void> {
    const { store } = this.#authority;
    const resource = enabled('resource', await findResource(store.db, before.id));
    const { gateway } = resource.fields;
    const url = await unsealUrl(store, before, before.fields.gateway.upstream_url);
    if (!gateway || (await unsealUrl(store, resource, gateway.upstream_url)) !== url)
      throw retryLater('the gateway no longer leads to this MCP server');
    const { scopes, activeGrant } = await checkCaller(this.#authority, traceOf(ctx), resource, caller);
    checkPolicy(gateway, posted?.messages ?? [], scopes);
    if (caller.activeGrant && activeGrant) caller.activeGrant.endTime = activeGrant.endTime;
  }
}
