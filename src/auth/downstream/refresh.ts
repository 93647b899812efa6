import { setTimeout } from 'node:timers/promises';
import { Failure } from '../../core/index.js';
import {
  type Connection,
  effectiveGrantAge,
  findConnection,
  tokenSettingsOf,
} from '../../modules/connections/connections.js';
import type { UserTokens } from '../../platform/providers/token-endpoint.js';
import { endpointsOf, isTokenValid, refreshTokens, type TokenSettings } from '../../platform/providers/user-tokens.js';
import type { Authority } from '../tokens/authority.js';
import {
  type ActiveGrant,
  type DownstreamTokensRow,
  findDownstreamGrant,
  noDownstreamGrant,
  relatedIdsOf,
} from '../tokens/grants.js';
import { acquireLease, deleteDownstreamGrant, releaseLease, storeRefreshed, unsealTokens } from './grants.js';

const REFRESH_MARGIN = 60_000;
/** Milliseconds that a call waits for a refresh. The refresh continues after the call gives up. */
const MAX_WAIT = 10_000;
const POLL_INTERVAL = 50;

const hasExpired = ({ expireTime = Infinity }: UserTokens): boolean => Date.now() >= expireTime;

/** True in the token's last minute, or in the last quarter of a short lifetime. */
function needsRefresh({ issueTime, expireTime = Infinity }: UserTokens): boolean {
  return Date.now() >= expireTime - Math.min(REFRESH_MARGIN, (expireTime - issueTime) / 4);
}

function refreshTimeout(connection: Connection): Failure {
  return new Failure('provider_unavailable', `${connection.fields.name} has not yet renewed this user's token`);
}

/**
 * Provides users' downstream access tokens. Providers rotate refresh tokens, so each is sent only once: calls on one
 * node share a refresh, and a lease lets only one node refresh at a time.
 */
export class DownstreamTokens {
  readonly #authority: Authority;
  readonly #running = new Map<string, Promise<void>>();
  readonly #stopping = new AbortController();

  constructor(authority: Authority) {
    this.#authority = authority;
  }

  /** `refused` is a token that the upstream has just answered with 401. */
  async accessToken(activeGrant: ActiveGrant, refused?: string): Promise<string> {
    const [row, tokens] = await this.#read(activeGrant, refused === undefined ? activeGrant.downstream : undefined);
    if (tokens.expireTime === undefined && !tokens.refreshToken) await this.#checkAge(activeGrant, row);
    const isRefused = tokens.accessToken === refused;
    const isUsable = (): boolean => !isRefused && !hasExpired(tokens);
    if (!isRefused && !needsRefresh(tokens)) return tokens.accessToken;

    try {
      if (tokens.refreshToken) await this.#awaitRefresh(activeGrant, row, tokens);
      else if (!isUsable()) await this.#checkUnrefreshableToken(activeGrant, row, tokens);
    } catch (error) {
      if (!(error instanceof Failure) || error.reason === 'no_grant') throw error;
      if (isUsable()) return tokens.accessToken;
      throw error.with({ status: 503, error: 'temporarily_unavailable', headers: { 'Retry-After': '5' } });
    }
    return (await this.#read(activeGrant))[1].accessToken;
  }

  /** The access token as it is stored now, if any. */
  async peek({ grant }: ActiveGrant): Promise<string | undefined> {
    const { store } = this.#authority;
    const row = await findDownstreamGrant(store.db, grant.id);
    return row && (await unsealTokens(store, row)).accessToken;
  }

  /** Waits for running refreshes, because each response may hold the only refresh token that still works. */
  async close(): Promise<void> {
    this.#stopping.abort();
    await Promise.allSettled(this.#running.values());
  }

  async #read({ grant }: ActiveGrant, loaded?: DownstreamTokensRow): Promise<[DownstreamTokensRow, UserTokens]> {
    const { store } = this.#authority;
    const row = loaded ?? (await findDownstreamGrant(store.db, grant.id));
    if (!row) throw noDownstreamGrant();
    return [row, await unsealTokens(store, row)];
  }

  /** A change of provider deletes the tokens. So if they outlast this read, the settings are those of their provider. */
  async #providerSettings(activeGrant: ActiveGrant): Promise<TokenSettings> {
    const { store } = this.#authority;
    const connection = await findConnection(store.db, activeGrant.connection.id);
    if (!connection || !(await findDownstreamGrant(store.db, activeGrant.grant.id))) throw noDownstreamGrant();
    return tokenSettingsOf(store, connection);
  }

  async #awaitRefresh(activeGrant: ActiveGrant, row: DownstreamTokensRow, current: UserTokens): Promise<void> {
    const key = row.sealed_tokens;
    const running =
      this.#running.get(key) ?? this.#refresh(activeGrant, row, current).finally(() => this.#running.delete(key));
    this.#running.set(key, running);

    const waiting = new AbortController();
    const timeout = setTimeout(MAX_WAIT, undefined, waiting).then(() =>
      Promise.reject(refreshTimeout(activeGrant.connection)),
    );
    await Promise.race([running, timeout]).finally(() => waiting.abort());
  }

  /** True once this node has the lease. False if another node has replaced the tokens in the meantime. */
  async #waitForLease({ connection }: ActiveGrant, row: DownstreamTokensRow): Promise<boolean> {
    const { db } = this.#authority.store;
    for (let waited = 0; waited < MAX_WAIT; waited += POLL_INTERVAL) {
      if (await acquireLease(db, row)) return true;
      if ((await findDownstreamGrant(db, row.id))?.sealed_tokens !== row.sealed_tokens) return false;
      await setTimeout(POLL_INTERVAL);
    }
    throw refreshTimeout(connection);
  }

  async #refresh(activeGrant: ActiveGrant, row: DownstreamTokensRow, current: UserTokens): Promise<void> {
    const { store, activity } = this.#authority;
    const trace = relatedIdsOf(activeGrant.grant);
    const { connection } = activeGrant;
    const settings = await this.#providerSettings(activeGrant);
    const { token: url } = await endpointsOf(settings);
    if (!(await this.#waitForLease(activeGrant, row))) return;

    const tokens = await refreshTokens(settings, url, current).catch(async (error: unknown) => {
      if (error instanceof Failure && error.reason === 'no_grant') {
        await deleteDownstreamGrant(store.db, row);
        throw this.#grantLost(
          activeGrant,
          `${error.message}, so the grant has ended there; the user must connect again`,
        );
      }
      await releaseLease(store.db, row);
      if (error instanceof Failure) activity.failed(trace, 'downstream.refresh', error);
      throw error;
    });
    // Stored even if our grant was revoked in the meantime, because the new tokens must then be revoked too.
    await storeRefreshed(store, row, tokens, this.#stopping.signal);
    activity.succeeded(trace, 'downstream.refresh', `renewed the user's token at ${connection.fields.name}`);
  }

  /** A token that never expires is never rechecked at the provider, so the connection's default age limit applies. */
  async #checkAge(activeGrant: ActiveGrant, row: DownstreamTokensRow): Promise<void> {
    const maxAge = effectiveGrantAge(activeGrant.connection.fields);
    if (!maxAge || Date.now() < activeGrant.grant.createTime + maxAge * 1000) return;
    const hint = `the user's token never expires, and the grant is older than max_grant_age (${maxAge} s)`;
    await this.#unlink(activeGrant, row, hint);
  }

  /** Without a refresh token, an upstream's 401 ends the grant only if the provider also rejects the token. */
  async #checkUnrefreshableToken(
    activeGrant: ActiveGrant,
    row: DownstreamTokensRow,
    tokens: UserTokens,
  ): Promise<void> {
    if (!hasExpired(tokens)) {
      const settings = await this.#providerSettings(activeGrant);
      if (await isTokenValid(settings, tokens.accessToken)) return;
    }
    const cause = hasExpired(tokens) ? 'has expired' : 'is refused';
    const hint = `the user's token ${cause}, and the provider gave no refresh token; add the scope that it wants for one, often offline_access, to the connection`;
    await this.#unlink(activeGrant, row, hint);
  }

  /** The token may still work elsewhere, so the row is kept until the revocation job has revoked the token. */
  async #unlink(activeGrant: ActiveGrant, row: DownstreamTokensRow, hint: string): Promise<never> {
    await releaseLease(this.#authority.store.db, row, { grant_id: null });
    throw this.#grantLost(activeGrant, hint);
  }

  #grantLost({ grant }: ActiveGrant, hint: string): Failure {
    const failure = noDownstreamGrant(hint);
    this.#authority.activity.failed(relatedIdsOf(grant), 'downstream.refresh', failure);
    return failure;
  }
}
