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
import { MAX_TOKEN_LIFETIME } from '../directory/fields.js';
import { Failure } from '../http/failure.js';
import { ago } from '../http/phrases.js';
import type { Store } from '../store/store.js';
import type { Tables } from '../store/tables.js';

export type SigningAlg = 'RS256' | 'ES256';

/** The longest that any token lives, and an hour for nodes and clocks that are behind. */
const PUBLISHED_AFTER_ROTATION = MAX_TOKEN_LIFETIME * 1000 + 3_600_000;

const RECENTLY = 7 * 86_400_000;

export interface KeyState {
  id: string;
  alg: string;
  status: 'next' | 'current' | 'previous';
  createTime: number;
  activateTime: number | undefined;
  /** When it stops being published. */
  expireTime: number | undefined;
}

type Row = Tables['signing_keys'];

interface Loaded {
  rows: Row[];
  active: Row;
  current: JWK;
  privateKey: Awaited<ReturnType<typeof importJWK>>;
}

interface Published {
  set: { keys: JWK[] };
  verifying: JWTVerifyGetKey;
  /** When one of them expires. */
  until: number;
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

async function load(store: Store, alg: SigningAlg, before?: Loaded): Promise<Loaded> {
  const rows = await store.db.selectFrom('signing_keys').selectAll().orderBy('generation').orderBy('alg').execute();
  const active = rows.findLast((row) => row.alg === alg && row.activate_time !== null);
  if (!active) throw new Error(`the database has no active ${alg} signing key`);
  if (before?.active.id === active.id && before.rows.length === rows.length) return before;
  const current: JWK = JSON.parse(await store.keyring.unseal(placeOf(active.id), active.sealed_private_jwk));
  return { rows, active, current, privateKey: await importJWK(current) };
}

/** The last keys of an algorithm that is no longer in use stay published, since the setting may change back. */
function stateOf({ rows, active }: Loaded, row: Row): KeyState {
  const replacedTime = rows.find(
    ({ alg, generation }) => alg === row.alg && generation === row.generation + 1,
  )?.activate_time;
  const isNext = row.alg === active.alg && row.generation > active.generation;
  return {
    id: row.id,
    alg: row.alg,
    status: row === active ? 'current' : isNext ? 'next' : 'previous',
    createTime: row.create_time,
    activateTime: row.activate_time ?? undefined,
    expireTime: replacedTime ? replacedTime + PUBLISHED_AFTER_ROTATION : undefined,
  };
}

/** One set for all issuers. */
export class SigningKeys {
  readonly alg: SigningAlg;
  readonly #store: Store;
  #loaded: Loaded;
  #published: Published | undefined;

  private constructor(store: Store, alg: SigningAlg, loaded: Loaded) {
    this.alg = alg;
    this.#store = store;
    this.#loaded = loaded;
  }

  static async open(store: Store, alg: SigningAlg): Promise<SigningKeys> {
    await Promise.all([1, 2].map((generation) => ensureKey(store, alg, generation)));
    return new SigningKeys(store, alg, await load(store, alg));
  }

  /** The key that signs, private part included. */
  get current(): JWK {
    return this.#loaded.current;
  }

  /** It holds the next key too: common verifiers fetch the set once and never again. */
  get published(): { keys: JWK[] } {
    return this.#publish().set;
  }

  get verifying(): JWTVerifyGetKey {
    return this.#publish().verifying;
  }

  /** As an access token, unless `typ` says otherwise. */
  sign(claims: JWTPayload, typ = 'at+jwt'): Promise<string> {
    const { active, privateKey } = this.#loaded;
    return new SignJWT(claims).setProtectedHeader({ alg: this.alg, typ, kid: active.id }).sign(privateKey);
  }

  /** The published keys, newest first. */
  list(): KeyState[] {
    const states = this.#loaded.rows.map((row) => stateOf(this.#loaded, row));
    const rank = ({ status }: KeyState): number => ['next', 'current', 'previous'].indexOf(status);
    return states
      .filter(({ expireTime = Infinity }) => Date.now() < expireTime)
      .reverse()
      .sort((a, b) => rank(a) - rank(b));
  }

  async reload(): Promise<void> {
    const loaded = await load(this.#store, this.alg, this.#loaded);
    if (loaded !== this.#loaded) [this.#loaded, this.#published] = [loaded, undefined];
  }

  /** Why it may be too early to rotate. Whoever has the first key has the second, since they were published together. */
  rotationWarnings(): string[] {
    const next = this.#next();
    if (!next || next.generation === 2 || Date.now() - next.create_time > RECENTLY) return [];
    return [
      `the key ${next.id} was published only ${ago(next.create_time)}; a server that fetched the keys before then, and does not fetch them again, refuses its tokens until it is restarted`,
    ];
  }

  /** The next key starts to sign. With `expectedId`, only if that is the one, so that a repeated request does nothing. */
  async rotate(expectedId?: string): Promise<void> {
    const next = this.#next();
    const overtaken = new Failure('conflict', 'the keys have been rotated since you looked; look at them again');
    if (!next || (expectedId ?? next.id) !== next.id) throw overtaken;
    // Its successor first, so that there is always a next key.
    await ensureKey(this.#store, this.alg, next.generation + 1);
    const { numUpdatedRows } = await this.#store.db
      .updateTable('signing_keys')
      .set({ activate_time: Date.now() })
      .where('id', '=', next.id)
      .where('activate_time', 'is', null)
      .executeTakeFirstOrThrow();
    await this.reload();
    if (!numUpdatedRows) throw overtaken;
  }

  #next(): Row | undefined {
    const { rows, active } = this.#loaded;
    return rows.find(({ alg, generation }) => alg === this.alg && generation === active.generation + 1);
  }

  #publish(): Published {
    if (this.#published && Date.now() < this.#published.until) return this.#published;
    const { rows, active } = this.#loaded;
    const states = this.list();
    // Some verifiers take the first key.
    const live = [...new Set([active, ...rows])].filter((row) => states.some(({ id }) => id === row.id));
    const set = { keys: live.map((row): JWK => JSON.parse(row.public_jwk)) };
    const until = Math.min(...states.map(({ expireTime = Infinity }) => expireTime));
    this.#published = { set, verifying: createLocalJWKSet(set), until };
    return this.#published;
  }
}
