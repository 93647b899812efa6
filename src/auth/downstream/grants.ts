import { setTimeout } from 'node:timers/promises';
import { DatabaseUnavailable, type Db, type Store, type Tables } from '../../platform/database/index.js';
import type { UserTokens } from '../../platform/providers/token-endpoint.js';
import { REFRESH_TIMEOUT } from '../../platform/providers/user-tokens.js';
import type { DownstreamTokensRow } from '../tokens/grants.js';

// A downstream grant holds a user's tokens from their provider. It has the same id as the Postern grant it belongs to.

export type DownstreamGrant = Tables['downstream_grants'];

/** Longer than any call to the provider, so a lease expires only if the node that holds it has crashed. */
const LEASE = REFRESH_TIMEOUT + 15_000;

const RETRY_DELAY = 200;
const MAX_FINAL_RETRIES = 15;

const sealContext = (id: string): string => `downstream_grants ${id}`;

export function sealTokens({ keyring }: Store, id: string, tokens: UserTokens): Promise<string> {
  return keyring.seal(sealContext(id), JSON.stringify(tokens));
}

export async function unsealTokens(
  { keyring }: Store,
  { id, sealed_tokens }: DownstreamTokensRow,
): Promise<UserTokens> {
  return JSON.parse(await keyring.unseal(sealContext(id), sealed_tokens));
}

export async function storeDownstreamGrant(
  trx: Db,
  row: Pick<DownstreamGrant, 'id' | 'connection_id' | 'user_id' | 'sealed_tokens'>,
): Promise<void> {
  await trx
    .insertInto('downstream_grants')
    .values({ ...row, grant_id: row.id, create_time: Date.now(), lease_time: 0, failed_revocations: 0 })
    .execute();
}

/** Takes the exclusive right to send these exact tokens to the provider. Returns false if that fails. */
export async function acquireLease(db: Db, { id, sealed_tokens }: DownstreamTokensRow): Promise<boolean> {
  const { numUpdatedRows } = await db
    .updateTable('downstream_grants')
    .set({ lease_time: Date.now() + LEASE })
    .where('id', '=', id)
    .where('sealed_tokens', '=', sealed_tokens)
    .where('lease_time', '<=', Date.now())
    .executeTakeFirstOrThrow();
  return numUpdatedRows === 1n;
}

/** Releases the lease and stores `change` in the same write. */
export async function releaseLease(
  db: Db,
  { id, sealed_tokens }: DownstreamTokensRow,
  change: Partial<DownstreamGrant> = {},
): Promise<void> {
  await db
    .updateTable('downstream_grants')
    .set({ lease_time: 0, ...change })
    .where('id', '=', id)
    .where('sealed_tokens', '=', sealed_tokens)
    .execute();
}

/** The old refresh token no longer works, so the write is retried until the database is back or this node stops. */
export async function storeRefreshed(
  store: Store,
  row: DownstreamTokensRow,
  tokens: UserTokens,
  stopping: AbortSignal,
): Promise<void> {
  const change = { sealed_tokens: await sealTokens(store, row.id, tokens) };
  for (let triesLeft = MAX_FINAL_RETRIES; ; await setTimeout(RETRY_DELAY)) {
    try {
      return await releaseLease(store.db, row, change);
    } catch (error) {
      if ((stopping.aborted || !(error instanceof DatabaseUnavailable)) && !--triesLeft) throw error;
    }
  }
}

/** Does nothing if the tokens were refreshed after the row was read. */
export async function deleteDownstreamGrant(db: Db, { id, sealed_tokens }: DownstreamTokensRow): Promise<void> {
  await db.deleteFrom('downstream_grants').where('id', '=', id).where('sealed_tokens', '=', sealed_tokens).execute();
}
