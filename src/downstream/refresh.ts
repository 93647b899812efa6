import { setTimeout } from 'node:timers/promises';
import { type Connection, tokenSettingsOf } from '../directory/connections/connections.js';
import { Failure } from '../http/failure.js';
import type { UserTokens } from '../providers/oauth-client.js';
import { endpointsOf, refreshTokens } from '../providers/user-tokens.js';
import type { Authority } from '../tokens/authority.js';
import { involvedIn, noDownstreamGrant, type StandingGrant } from '../tokens/grants.js';
import {
  claimLease,
  type DownstreamGrant,
  dropDownstreamGrant,
  endLease,
  findDownstreamGrant,
  sealTokens,
  unsealTokens,
} from './grants.js';

const MARGIN = 60_000;
/** How long a call waits for a refresh, which goes on without it. */
const PATIENCE = 10_000;
const POLL_INTERVAL = 50;

const hasExpired = ({ expireTime = Infinity }: UserTokens): boolean => Date.now() >= expireTime;

/** In its last minute, or in the last quarter of a short life. */
function isDue({ issueTime, expireTime = Infinity }: UserTokens): boolean {
  return Date.now() >= expireTime - Math.min(MARGIN, (expireTime - issueTime) / 4);
}

function stillWaiting(connection: Connection): Failure {
  return new Failure('provider_unavailable', `${connection.fields.name} has not yet renewed this user's token`);
}

/**
 * Hands out users' downstream access tokens. Providers rotate refresh tokens, so each is sent only once:
 * the calls on one node share a refresh, and nodes take turns by a lease.
 */
export class DownstreamTokens {
  readonly #authority: Authority;
  readonly #running = new Map<string, Promise<void>>();

  constructor(authority: Authority) {
    this.#authority = authority;
  }

  /** `refused` is a token that the upstream has just answered with 401. */
  async accessToken(standing: StandingGrant, refused?: string): Promise<string> {
    const [row, tokens] = await this.#read(standing);
    const isRefused = tokens.accessToken === refused;
    const isUsable = (): boolean => !isRefused && !hasExpired(tokens);
    if (!isRefused && !isDue(tokens)) return tokens.accessToken;

    if (!tokens.refreshToken) {
      if (isUsable()) return tokens.accessToken;
      const cause = isRefused ? "the upstream refused the user's token" : "the user's token has expired";
      throw await this.#lose(
        standing,
        row,
        `${cause}, and the provider gave no refresh token; add the scope that it wants for one, often offline_access, to the connection`,
      );
    }
    try {
      await this.#awaitRefresh(standing, row, tokens.refreshToken);
    } catch (error) {
      if (!(error instanceof Failure) || error.reason === 'no_grant') throw error;
      if (isUsable()) return tokens.accessToken;
      throw error.with({ status: 503, error: 'temporarily_unavailable', headers: { 'Retry-After': '5' } });
    }
    return (await this.#read(standing))[1].accessToken;
  }

  /** Waits for the answers that are on their way, since each may hold the only refresh token that still works. */
  async close(): Promise<void> {
    await Promise.allSettled(this.#running.values());
  }

  async #read({ grant }: StandingGrant): Promise<[DownstreamGrant, UserTokens]> {
    const { store } = this.#authority;
    const row = await findDownstreamGrant(store.db, grant.id);
    if (!row) throw noDownstreamGrant();
    return [row, await unsealTokens(store, row)];
  }

  async #awaitRefresh(standing: StandingGrant, row: DownstreamGrant, refreshToken: string): Promise<void> {
    const key = row.sealed_tokens;
    const running =
      this.#running.get(key) ?? this.#refresh(standing, row, refreshToken).finally(() => this.#running.delete(key));
    this.#running.set(key, running);

    const waiting = new AbortController();
    const late = setTimeout(PATIENCE, undefined, waiting).then(() => Promise.reject(stillWaiting(standing.connection)));
    await Promise.race([running, late]).finally(() => waiting.abort());
  }

  /** True once this node has the lease; false if another has replaced the tokens meanwhile. */
  async #takeTurn({ connection }: StandingGrant, row: DownstreamGrant): Promise<boolean> {
    const { db } = this.#authority.store;
    for (let waited = 0; waited < PATIENCE; waited += POLL_INTERVAL) {
      if (await claimLease(db, row)) return true;
      if ((await findDownstreamGrant(db, row.id))?.sealed_tokens !== row.sealed_tokens) return false;
      await setTimeout(POLL_INTERVAL);
    }
    throw stillWaiting(connection);
  }

  async #refresh(standing: StandingGrant, row: DownstreamGrant, refreshToken: string): Promise<void> {
    const { store, activity } = this.#authority;
    const trace = involvedIn(standing.grant);
    const settings = await tokenSettingsOf(store, standing.connection);
    const { token: url } = await endpointsOf(settings);
    if (!(await this.#takeTurn(standing, row))) return;

    const tokens = await refreshTokens(settings, url, refreshToken).catch(async (error: unknown) => {
      if (error instanceof Failure && error.reason === 'no_grant')
        throw await this.#lose(
          standing,
          row,
          `${error.message}, so the grant has ended there; the user must connect again`,
        );
      await endLease(store.db, row);
      if (error instanceof Failure) activity.failed(trace, 'downstream.refresh', error);
      throw error;
    });
    // Also if our grant has ended meanwhile: these are then the tokens to revoke.
    await endLease(store.db, row, { sealed_tokens: await sealTokens(store, row.id, tokens) });
    activity.succeeded(trace, 'downstream.refresh', `renewed the user's token at ${standing.connection.fields.name}`);
  }

  async #lose({ grant }: StandingGrant, row: DownstreamGrant, hint: string): Promise<Failure> {
    const { store, activity } = this.#authority;
    const failure = noDownstreamGrant(hint);
    await dropDownstreamGrant(store.db, row);
    activity.failed(involvedIn(grant), 'downstream.refresh', failure);
    return failure;
  }
}
