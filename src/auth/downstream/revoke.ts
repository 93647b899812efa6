import pLimit from 'p-limit';
import { Failure } from '../../core/index.js';
import { findConnection, tokenSettingsOf } from '../../modules/connections/connections.js';
import type { Db } from '../../platform/database/index.js';
import { isGoogle } from '../../platform/providers/presets.js';
import { revokeTokens } from '../../platform/providers/user-tokens.js';
import type { Authority } from '../tokens/authority.js';
import { flowIdOf } from '../tokens/grants.js';
import { acquireLease, type DownstreamGrant, deleteDownstreamGrant, releaseLease, unsealTokens } from './grants.js';

const BATCH = 100;
const CONCURRENCY = 4;
/** The delay between attempts starts at one minute and doubles, which adds up to 17 hours. */
const MAX_ATTEMPTS = 11;

async function hasOtherActiveGrant(db: Db, { user_id }: DownstreamGrant): Promise<boolean> {
  const query = db.selectFrom('downstream_grants').select('id').where('user_id', '=', user_id);
  return (await query.where('grant_id', 'is not', null).executeTakeFirst()) !== undefined;
}

async function revoke({ store, activity }: Authority, row: DownstreamGrant): Promise<void> {
  const { db } = store;
  // Read before taking the lease. A change of provider deletes the row, so the new provider never gets old tokens.
  const connection = await findConnection(db, row.connection_id);
  if (!connection || !(await acquireLease(db, row))) return;
  const trace = { flowId: flowIdOf(row.id), connectionId: connection.id, userId: row.user_id };
  const settings = await tokenSettingsOf(store, connection);
  // When one token is revoked, Google revokes all of the user's tokens.
  if (isGoogle(settings.provider) && (await hasOtherActiveGrant(db, row))) return deleteDownstreamGrant(db, row);

  try {
    const isRevoked = await revokeTokens(settings, await unsealTokens(store, row));
    const message = isRevoked
      ? "revoked the user's tokens at"
      : "deleted the user's tokens, which cannot be revoked at";
    await deleteDownstreamGrant(db, row);
    activity.succeeded(trace, 'downstream.revoke', `${message} ${connection.fields.name}`);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const failures = row.failed_revocations + 1;
    const isLast = failures >= MAX_ATTEMPTS;
    const next = isLast ? 'the tokens are now deleted, unrevoked' : 'it will be tried again';
    if (isLast) await deleteDownstreamGrant(db, row);
    else await releaseLease(db, row, { failed_revocations: failures, lease_time: Date.now() + 2 ** failures * 30_000 });
    activity.failed(trace, 'downstream.revoke', error.with({ hint: `${next}; ${error.hint}` }));
  }
}

/** When a grant is deleted, the database unlinks its downstream tokens. This job revokes and deletes those tokens. */
export async function revokeUnlinkedTokens(authority: Authority, signal: AbortSignal): Promise<void> {
  const rows = await authority.store.db
    .selectFrom('downstream_grants')
    .selectAll()
    .where('grant_id', 'is', null)
    .where('lease_time', '<=', Date.now())
    .limit(BATCH)
    .execute();
  await pLimit(CONCURRENCY).map(rows, (row) => (signal.aborted ? undefined : revoke(authority, row)));
}
