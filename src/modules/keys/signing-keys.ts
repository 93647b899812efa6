import { errors, type JWK, type JWTPayload } from 'jose';
import { ago } from '../../core/index.js';
import { markChanged, type Store } from '../../platform/database/index.js';
import type { Expectations } from '../../sdk/verify.js';
import {
  addMissingKeys,
  expireTimeOf,
  generateSpareKeys,
  type KeyRow,
  pairOf,
  privateJwkOf,
  readKeyRows,
  type SigningAlg,
} from './key-rows.js';
import { type Signer, signerOf } from './signer.js';
import { type VerifiedToken, Verifier } from './verifier.js';

const RECENTLY = 7 * 86_400_000;

export const KEY_STATUSES = ['next', 'current', 'previous'] as const;

export type PublishedKey = KeyRow & { status: (typeof KEY_STATUSES)[number] };

interface Loaded {
  rows: KeyRow[];
  current: KeyRow;
  next: KeyRow;
  privateJwk: JWK;
  sign: Signer;
}

interface Published {
  set: { keys: JWK[] };
  verifier: Verifier;
  /** When the first of these keys expires. */
  until: number;
}

async function load(store: Store, alg: SigningAlg, before?: Loaded): Promise<Loaded> {
  const rows = await readKeyRows(store.db);
  if (before && JSON.stringify(rows) === JSON.stringify(before.rows)) return before;
  const { current, next } = pairOf(rows, alg);
  if (!current || !next) {
    const spares = await generateSpareKeys(store, alg);
    await store.db.transaction().execute((trx) => addMissingKeys(trx, spares).then(() => markChanged(trx)));
    return load(store, alg);
  }
  const privateJwk = await privateJwkOf(store, current);
  return { rows, current, next, privateJwk, sign: signerOf(privateJwk, alg, current.id) };
}

/** The signing keys, which all issuers share. */
export class SigningKeys {
  readonly alg: SigningAlg;
  readonly #store: Store;
  #loaded: Loaded;
  #published: Published | undefined;
  #reloadsBegun = 0;
  #latestApplied = 0;

  private constructor(store: Store, alg: SigningAlg, loaded: Loaded) {
    this.alg = alg;
    this.#store = store;
    this.#loaded = loaded;
  }

  static async open(store: Store, alg: SigningAlg): Promise<SigningKeys> {
    return new SigningKeys(store, alg, await load(store, alg));
  }

  /** The key that signs, private part included. */
  get current(): JWK {
    return this.#loaded.privateJwk;
  }

  /** Includes the next key, because common verifiers fetch the key set once and never again. */
  get published(): { keys: JWK[] } {
    return this.#publish().set;
  }

  /** Reloads the keys if the token's key is unknown, because another node may have just created that key. */
  verify(token: string, expected: Expectations): Promise<VerifiedToken> {
    const check = (): Promise<VerifiedToken> => this.#publish().verifier.verify(token, expected);
    return check().catch((error: Error) => {
      if (!(error.cause instanceof errors.JWKSNoMatchingKey)) throw error;
      return this.reload().then(check);
    });
  }

  isPublished(kid: string | undefined): boolean {
    return this.published.keys.some((key) => key.kid === kid);
  }

  /** Signs an access token, unless `typ` says otherwise. */
  sign(claims: JWTPayload, typ = 'at+jwt'): Promise<string> {
    return this.#loaded.sign(claims, typ);
  }

  /** The published keys, newest first. */
  list(): PublishedKey[] {
    const { rows, current, next } = this.#loaded;
    return rows
      .filter((row) => Date.now() < expireTimeOf(row))
      .map(
        (row): PublishedKey => ({ ...row, status: row === current ? 'current' : row === next ? 'next' : 'previous' }),
      )
      .reverse()
      .sort((a, b) => KEY_STATUSES.indexOf(a.status) - KEY_STATUSES.indexOf(b.status));
  }

  async reload(): Promise<void> {
    const turn = ++this.#reloadsBegun;
    const loaded = await load(this.#store, this.alg, this.#loaded);
    // A slow reload must not overwrite a later reload, or a revoked key could come back.
    if (turn < this.#latestApplied) return;
    this.#latestApplied = turn;
    if (loaded !== this.#loaded) [this.#loaded, this.#published] = [loaded, undefined];
  }

  /** Warns if the next key was published only recently. Keys that were published together need no warning. */
  rotationWarnings(): string[] {
    const { current, next } = this.#loaded;
    if (next.create_time === current.create_time || Date.now() - next.create_time > RECENTLY) return [];
    return [
      `the key ${next.id} was published only ${ago(next.create_time)}; a server that fetched the keys before then, and does not fetch them again, refuses its tokens until it is restarted`,
    ];
  }

  /** What the operator must still do after revoking one key, or all keys if no id is given. */
  revocationWarnings(id?: string): string[] {
    const stale =
      'a server that checks tokens itself trusts a revoked key until it fetches the keys again, which the SDK does within ten minutes; restart those that fetch them only at start';
    if (id === undefined) return [`${stale}, since until then they also refuse every new token`];
    return [stale, ...(id === this.#loaded.current.id ? this.rotationWarnings() : [])];
  }

  #publish(): Published {
    if (this.#published && Date.now() < this.#published.until) return this.#published;
    const { rows, current } = this.#loaded;
    // Some verifiers take the first key.
    const live = [...new Set([current, ...rows])].filter((row) => Date.now() < expireTimeOf(row));
    const set = { keys: live.map((row): JWK => JSON.parse(row.public_jwk)) };
    const until = Math.min(...live.map(expireTimeOf));
    this.#published = { set, verifier: new Verifier(set), until };
    return this.#published;
  }
}
