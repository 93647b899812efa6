import {
  calculateJwkThumbprint,
  createLocalJWKSet,
  exportJWK,
  generateKeyPair,
  importJWK,
  type JWK,
  type JWTPayload,
  type JWTVerifyGetKey,
  SignJWT,
} from 'jose';
import type { Store } from '../store/store.js';

export type SigningAlg = 'RS256' | 'ES256';

/** One set for all issuers. */
export interface SigningKeys {
  alg: SigningAlg;
  /** The key that signs, private part included. */
  current: JWK;
  /** It holds the next key too: common verifiers fetch the set once and never again. */
  published: { keys: JWK[] };
  verifying: JWTVerifyGetKey;
  /** As an access token, unless `typ` says otherwise. */
  sign(claims: JWTPayload, typ?: string): Promise<string>;
}

const placeOf = (kid: string): string => `signing_keys ${kid}`;

async function ensureKey({ db, keyring }: Store, alg: SigningAlg, generation: number): Promise<void> {
  const existing = db.selectFrom('signing_keys').select('id').where('alg', '=', alg);
  if (await existing.where('generation', '=', generation).executeTakeFirst()) return;

  const pair = await generateKeyPair(alg, { extractable: true });
  const publicJwk = await exportJWK(pair.publicKey);
  const about = { kid: await calculateJwkThumbprint(publicJwk), alg, use: 'sig' };
  const privateJwk = JSON.stringify({ ...(await exportJWK(pair.privateKey)), ...about });
  await db
    .insertInto('signing_keys')
    .values({
      id: about.kid,
      create_time: Date.now(),
      alg,
      generation,
      public_jwk: JSON.stringify({ ...publicJwk, ...about }),
      sealed_private_jwk: await keyring.seal(placeOf(about.kid), privateJwk),
      activate_time: generation === 1 ? Date.now() : null,
    })
    .onConflict((conflict) => conflict.columns(['alg', 'generation']).doNothing())
    .execute();
}

/** Keys of an algorithm that is no longer in use stay published, so that tokens signed with them stay valid. */
export async function loadSigningKeys(store: Store, alg: SigningAlg): Promise<SigningKeys> {
  await Promise.all([1, 2].map((generation) => ensureKey(store, alg, generation)));
  const rows = await store.db.selectFrom('signing_keys').selectAll().orderBy('generation').execute();
  const active = rows.findLast((row) => row.alg === alg && row.activate_time !== null);
  if (!active) throw new Error(`the database has no active ${alg} signing key`);

  const current: JWK = JSON.parse(await store.keyring.unseal(placeOf(active.id), active.sealed_private_jwk));
  const privateKey = await importJWK(current);
  const published = { keys: [...new Set([active, ...rows])].map((row): JWK => JSON.parse(row.public_jwk)) };
  return {
    alg,
    current,
    published,
    verifying: createLocalJWKSet(published),
    sign: (claims, typ = 'at+jwt') =>
      new SignJWT(claims).setProtectedHeader({ alg, typ, kid: active.id }).sign(privateKey),
  };
}
