import { setTimeout } from 'node:timers/promises';
import { DatabaseUnavailable } from '../../platform/database/errors.js';
import type { Store } from '../../platform/database/store.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { UserTokens } from '../../platform/providers/token-endpoint.js';
import { REFRESH_TIMEOUT } from '../../platform/providers/user-tokens.js';

// A user's grant at their provider. There is one for each of our grants, and it has the same id.

export type DownstreamGrant = Tables['downstream_grants'];

/** It outlasts a call to the provider, so it runs out only if its node has died. */
const LEASE = REFRESH_TIMEOUT + 15_000;

const RETRY_DELAY = 200;
const LAST_TRIES = 15;

const placeOf = (id: string): string => `downstream_grants ${id}`;

export function sealTokens({ keyring }: Store, id: string, tokens: UserTokens): Promise<string> {
  return keyring.seal(placeOf(id), JSON.stringify(tokens));
}

export async function unsealTokens({ keyring }: Store, { id, sealed_tokens }: DownstreamGrant): Promise<UserTokens> {
  return JSON.parse(await keyring.unseal(placeOf(id), sealed_tokens));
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

/** Takes the sole right to send these very tokens to the provider, and says whether it got it. */
export async function claimLease(db: Db, { id, sealed_tokens }: DownstreamGrant): Promise<boolean> {
  const { numUpdatedRows } = await db
    .updateTable('downstream_grants')
    .set({ lease_time: Date.now() + LEASE })
    .where('id', '=', id)
    .where('sealed_tokens', '=', sealed_tokens)
    .where('lease_time', '<=', Date.now())
    .executeTakeFirstOrThrow();
  return numUpdatedRows === 1n;
}

/** Gives the lease back, with what came of it. */
export async function endLease(
  db: Db,
  { id, sealed_tokens }: DownstreamGrant,
  change: Partial<DownstreamGrant> = {},
): Promise<void> {
  await db
    .updateTable('downstream_grants')
    .set({ lease_time: 0, ...change })
    .where('id', '=', id)
    .where('sealed_tokens', '=', sealed_tokens)
    .execute();
}

/** The old refresh token is used up, so the new one is held for as long as the database is away and this node runs. */
export async function storeRefreshed(
  store: Store,
  row: DownstreamGrant,
  tokens: UserTokens,
  stopping: AbortSignal,
): Promise<void> {
  const change = { sealed_tokens: await sealTokens(store, row.id, tokens) };
  for (let triesLeft = LAST_TRIES; ; await setTimeout(RETRY_DELAY)) {
    try {
      return await endLease(store.db, row, change);
    } catch (error) {
      if ((stopping.aborted || !(error instanceof DatabaseUnavailable)) && !--triesLeft) throw error;
    }
  }
}

/** Unless it has been refreshed since it was read. */
export async function dropDownstreamGrant(db: Db, { id, sealed_tokens }: DownstreamGrant): Promise<void> {
  await db.deleteFrom('downstream_grants').where('id', '=', id).where('sealed_tokens', '=', sealed_tokens).execute();
}
