import { Failure, newSecret } from '../../core/index.js';
import { isDiskFull, type Store } from '../../platform/database/index.js';
import type { Activity } from '../../platform/events/activity.js';
import type { Trace } from '../../platform/events/trace.js';
import type { PasswordServices } from '../passwords/guesses.js';
import { checkCode } from './codes.js';
import { type DraftKey, draftTokenOf, ownerOfDraftToken, saveDraft, takeDraft } from './drafts.js';
import { consumeLink, operatorOfLink } from './links.js';
import { type Notice, storeNotice, takeNotice } from './notices.js';
import { findOperator, type Operator } from './operators.js';
import { operatorOfPassword } from './passwords.js';
import { lacksRequiredFactor } from './second-factor.js';
import {
  checkUnchanged,
  type Device,
  endSession,
  findSession,
  type NewSession,
  openSession,
  type Session,
  type SignedIn,
  sessionHash,
  touchSession,
} from './sessions.js';

// Dashboard sign-in. There is no actor before sign-in, so these steps are not operations.
// An operator with a second factor must also give a code. Until then, the browser has a challenge and no session.

export const CHALLENGE_LIFETIME = 5 * 60_000;

export interface SignInRequest {
  device: Device;
  trace: Trace;
  /** The browser's earlier session, which the new one replaces. */
  earlier: SignedIn | undefined;
}

const challengeExpired = (): Failure =>
  new Failure('sign_in_expired', 'this sign-in has expired or is finished; give your password again');

/** Lets the dashboard manage sessions without access to the database. */
export class OperatorAuth {
  readonly #services: PasswordServices & { activity: Activity };
  readonly #store: Store;

  constructor(services: PasswordServices & { activity: Activity }) {
    this.#services = services;
    this.#store = services.store;
  }

  findSession(token: string): Promise<SignedIn | undefined> {
    return findSession(this.#store.db, 'token_hash', sessionHash(this.#store, token));
  }

  lacksRequiredFactor(operator: Operator): Promise<boolean> {
    return lacksRequiredFactor(this.#store.db, operator);
  }

  /** Ignores a full disk, because the dashboard must still open to report that the disk is full. */
  async touch(session: Session): Promise<void> {
    await touchSession(this.#store.db, session).catch((error: unknown) => {
      if (!isDiskFull(error)) throw error;
      this.#services.activity.noteError(error);
    });
  }

  csrfTokenOf(cookieValue: string): string {
    return this.#store.keyring.hash('dashboard csrf', cookieValue);
  }

  storeNotice(session: Session, url: string, notice: Notice): Promise<void> {
    return storeNotice(this.#store, session, url, notice);
  }

  takeNotice(session: Session, path: string): Promise<Notice | undefined> {
    return takeNotice(this.#store, session, path);
  }

  draftTokenOf(operator: Operator): string {
    return draftTokenOf(this.#store, operator.id);
  }

  ownerOfDraftToken(token: string): Promise<string | undefined> {
    return ownerOfDraftToken(this.#store, token);
  }

  saveDraft(key: DraftKey, form: string): Promise<void> {
    return saveDraft(this.#store, key, form);
  }

  takeDraft(key: DraftKey): Promise<string | undefined> {
    return takeDraft(this.#store, key);
  }

  operatorOfLink(token: string): Promise<Operator> {
    return operatorOfLink(this.#store, token);
  }

  async operatorOfChallenge(challenge: string): Promise<Operator> {
    const { db } = this.#store;
    const open = db.selectFrom('operator_challenges').select('operator_id').where('expire_time', '>', Date.now());
    const row = await open.where('id', '=', this.#challengeId(challenge)).executeTakeFirst();
    const operator = row && (await findOperator(db, row.operator_id));
    if (!operator?.sealedTotpKey || operator.disabled) throw challengeExpired();
    return operator;
  }

  /** A wrong code does not use the link up. */
  async signInByLink(request: SignInRequest, token: string, code: string | undefined): Promise<NewSession> {
    const operator = await this.operatorOfLink(token);
    const consumeCode = await checkCode(this.#store, operator, ['code', code]);
    return this.#open(request, operator, 'link', async (store) => {
      await consumeCode(store.db);
      await operatorOfLink(store, token);
      await consumeLink(store, token);
    });
  }

  async signInByPassword(
    request: SignInRequest,
    email: string | undefined,
    given: string,
  ): Promise<NewSession | { challenge: string }> {
    const operator = await operatorOfPassword(this.#services, request.device.address, email, given);
    if (!operator.sealedTotpKey)
      return this.#open(request, operator, 'password', ({ db }) => checkUnchanged(db, operator));
    const challenge = newSecret();
    await this.#store.db.transaction().execute(async (trx) => {
      await checkUnchanged(trx, operator);
      const row = {
        id: this.#challengeId(challenge),
        operator_id: operator.id,
        expire_time: Date.now() + CHALLENGE_LIFETIME,
      };
      await trx.insertInto('operator_challenges').values(row).execute();
    });
    const trace = { ...request.trace, actorId: operator.id };
    this.#services.activity.succeeded(trace, 'operator.challenge', 'gave the right password, and was asked for a code');
    return { challenge };
  }

  async signInByChallenge(request: SignInRequest, challenge: string, code: string | undefined): Promise<NewSession> {
    const operator = await this.operatorOfChallenge(challenge);
    const consumeCode = await checkCode(this.#store, operator, ['code', code]);
    return this.#open(request, operator, 'password', async ({ db }) => {
      await consumeCode(db);
      // Signing an operator out deletes their challenges, so this also fails after a sign-out.
      const query = db.deleteFrom('operator_challenges').where('id', '=', this.#challengeId(challenge));
      if (!(await query.executeTakeFirstOrThrow()).numDeletedRows) throw challengeExpired();
    });
  }

  #challengeId(challenge: string): string {
    return this.#store.keyring.hash('operator challenge', challenge);
  }

  #open(
    { device, trace, earlier }: SignInRequest,
    operator: Operator,
    proof: 'link' | 'password',
    check: (store: Store) => Promise<void>,
  ): Promise<NewSession> {
    return this.#services.activity.commit(async (db, record) => {
      const store = { ...this.#store, db };
      await check(store);
      if (earlier) await endSession(db, earlier.operator.id, earlier.session.id);
      const message = `signed in to the dashboard with a ${proof}${operator.sealedTotpKey ? ' and a code' : ''}`;
      record({ ...trace, actorId: operator.id }, { type: 'operator.sign_in', message });
      return openSession(store, operator, device, proof === 'link');
    });
  }
}
