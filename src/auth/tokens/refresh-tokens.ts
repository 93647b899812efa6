import { type Compilable, sql } from 'kysely';
import { Failure } from '../../core/index.js';
import { type Db, prepared, type Tables } from '../../platform/database/index.js';
import { type Keyring, sameSecret } from '../../platform/keyring.js';
import type { Authority } from './authority.js';
import { type ActiveGrant, checkDpopKey, findGrant, type Grant, grantRevoked, revokeGrant } from './grants.js';

// Limits the size of a grant's row when a client refreshes in a tight loop.
const MAX_REDEMPTIONS_KEPT = 256;
/** Milliseconds after a token's first use in which a client that lost the response may send the token again. */
const RETRY_PERIOD = 24 * 3_600_000;

/** A refresh token is its grant's id, a serial and an HMAC of the two. None is stored. */
function refreshToken(keyring: Keyring, grantId: string, serial: number): string {
  const body = `postern_rt_${grantId}_${serial}`;
  return `${body}_${keyring.hash('refresh token', body)}`;
}

export function readRefreshToken(keyring: Keyring, token: string): { grantId: string; serial: number } | undefined {
  const [, grantId, digits] = /^postern_rt_(grt_[A-Za-z\d]+)_(\d{1,9})_/.exec(token) ?? [];
  const serial = Number(digits);
  return grantId && sameSecret(token, refreshToken(keyring, grantId, serial)) ? { grantId, serial } : undefined;
}

export function refreshExpiry({ grant, resource, endTime }: ActiveGrant, serial: number): number {
  // A database restored from a backup does not know when a newer token was issued. The row's expiry still applies.
  const lastUsedTime = serial > grant.serial ? Date.now() : grant.lastUsedTime;
  return Math.min(endTime, lastUsedTime + resource.fields.refresh_token_expiry * 1000);
}

function withinGrace({ redemptions }: Grant, grace: number): Grant['redemptions'] {
  return redemptions.filter(([, time]) => Date.now() < time + grace * 1000);
}

/** Decides what happens when a client presents the refresh token with this serial. */
export function checkSerial(grant: Grant, serial: number, grace: number): 'rotate' | 'repeat' | 'reuse' {
  // The HMAC is valid, so a serial above the current serial means that the database was restored from a backup.
  if (serial >= grant.serial) return 'rotate';
  // A parallel refresh, or a delayed request.
  if (withinGrace(grant, grace).some(([redeemed]) => redeemed === serial)) return 'repeat';
  // The response with the next token was lost. That next token is replaced, and counts as reuse if it appears later.
  const isRetry = serial === grant.previousSerial && Date.now() < grant.previousRedeemTime + RETRY_PERIOD;
  return isRetry ? 'rotate' : 'reuse';
}

type Change = Pick<
  Tables['grants'],
  'serial' | 'previous_serial' | 'previous_redeem_time' | 'redemptions' | 'key_thumbprint'
>;

type Update = Partial<Tables['grants']> & { id: string; from: number; fromKey: string };

const updateIfUnchanged = (db: Db, { id, from, fromKey, ...change }: Update): Compilable =>
  db
    .updateTable('grants')
    .set(change)
    .where('id', '=', id)
    .where('serial', '=', from)
    .where(sql<string>`coalesce(key_thumbprint, '')`, '=', fromKey);
const [updateKeepingExpiry, updateWithExpiry] = [prepared(updateIfUnchanged), prepared(updateIfUnchanged)];

/** Updates the grant, unless another request has rotated it or bound it to a key since it was read. */
async function advance(db: Db, { grant, resource }: ActiveGrant, change: Change): Promise<boolean> {
  const now = Date.now();
  const update = Object.assign(
    { id: grant.id, from: grant.serial, fromKey: grant.jkt ?? '', last_used_time: now },
    change,
  );
  // The row must also outlast its access tokens, because they refer to it.
  const lifetime = Math.max(resource.fields.refresh_token_expiry, resource.fields.access_token_expiry) * 1000;
  // The row stays up to 1% longer than needed. So most refreshes leave the index of expiry times as it is.
  const [earliest, latest] = [now + lifetime, now + lifetime + lifetime / 100];
  const { numAffectedRows } = await (grant.expireTime >= earliest && grant.expireTime <= latest
    ? updateKeepingExpiry(db, update)
    : updateWithExpiry(db, Object.assign(update, { expire_time: latest })));
  return numAffectedRows === 1n;
}

/** RFC 9449 §5: a public client's refresh tokens are bound to its DPoP key. Other clients authenticate instead. */
function boundTo({ grant }: ActiveGrant, jkt: string | undefined): { key_thumbprint: string | null } {
  return { key_thumbprint: grant.isConfidential ? null : (jkt ?? null) };
}

/** For a repeated refresh that is the first to bring a proof. */
async function bindLate(db: Db, activeGrant: ActiveGrant, jkt: string | undefined): Promise<void> {
  const binding = boundTo(activeGrant, jkt);
  if (!binding.key_thumbprint) return;
  const { id } = activeGrant.grant;
  await db.updateTable('grants').set(binding).where('id', '=', id).where('key_thumbprint', 'is', null).execute();
  const bound = await findGrant(db, id);
  if (!bound) throw grantRevoked();
  checkDpopKey(bound, jkt);
}

/** This write is what uses a code up, so an exchange that fails before it can be tried again. */
export async function firstRefreshToken({ store }: Authority, activeGrant: ActiveGrant, jkt?: string): Promise<string> {
  const change = {
    serial: 1,
    previous_serial: 0,
    previous_redeem_time: 0,
    redemptions: '[]',
    ...boundTo(activeGrant, jkt),
  };
  const { id, serial } = activeGrant.grant;
  if (serial === 0 && (await advance(store.db, activeGrant, change))) return refreshToken(store.keyring, id, 1);
  if (!(await findGrant(store.db, id))) throw grantRevoked();
  // The grant is not revoked here, because that would invalidate the tokens of the request that won the race.
  throw new Failure('invalid_grant', 'another request has just redeemed this code', {
    hint: 'the client must send its code only once; the other request gets the tokens, and a later one would revoke them',
  });
}

/** Redeems a refresh token and returns the one to use next. The chain never forks. */
export async function redeemRefreshToken(
  authority: Authority,
  activeGrant: ActiveGrant,
  serial: number,
  jkt?: string,
): Promise<string> {
  const { store, refreshGrace } = authority;
  const { grant } = activeGrant;
  if (Date.now() >= refreshExpiry(activeGrant, serial)) {
    throw new Failure('grant_expired', 'the refresh token went unused for longer than refresh_token_expiry');
  }

  const outcome = checkSerial(grant, serial, refreshGrace);
  if (outcome === 'repeat') {
    if (!grant.jkt) await bindLate(store.db, activeGrant, jkt);
    return refreshToken(store.keyring, grant.id, grant.serial);
  }
  if (outcome === 'reuse') {
    await revokeGrant(store.db, grant.id);
    throw new Failure('refresh_token_reused', 'this refresh token was replaced, so its grant is now revoked', {
      hint: `either the token was stolen, or the client keeps copies that it does not update; if those are only seconds apart, raise POSTERN_REFRESH_GRACE from ${refreshGrace}`,
    });
  }

  const next = Math.max(serial, grant.serial) + 1;
  const redemptions = [...withinGrace(grant, refreshGrace), [serial, Date.now()]].slice(-MAX_REDEMPTIONS_KEPT);
  const change = {
    serial: next,
    previous_serial: serial,
    previous_redeem_time: serial === grant.previousSerial ? grant.previousRedeemTime : Date.now(),
    redemptions: JSON.stringify(redemptions),
    ...boundTo(activeGrant, jkt),
  };
  if (await advance(store.db, activeGrant, change)) return refreshToken(store.keyring, grant.id, next);

  const moved = await findGrant(store.db, grant.id);
  if (!moved) throw grantRevoked();
  checkDpopKey(moved, jkt);
  return redeemRefreshToken(authority, { ...activeGrant, grant: moved }, serial, jkt);
}
