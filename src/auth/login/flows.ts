import type { Selectable } from 'kysely';
import { Failure, type JsonObject, newSecret } from '../../core/index.js';
import type { Identity } from '../../modules/users/identity.js';
import { type Db, finder, inserter, type Store, type Tables } from '../../platform/database/index.js';
import type { RelatedIds } from '../../platform/events/trace.js';
import type { Authorization } from '../oauth/authorizations.js';

/** Milliseconds allowed for the login, and then again for consent. */
export const STEP_LIFETIME = 15 * 60_000;

/**
 * - open: no attempt is running.
 * - pending: the browser was sent to a connection.
 * - posted: the connection has reported a user, and the browser has not yet proved that it is that user's.
 * - confirming: the account does not have the address that the user gave, so the user is asked to confirm.
 * - signed_in, and then finished.
 * A provider's response and a switch of account both lead back to open. Any unfinished flow may become cancelled.
 */
export type FlowStatus = 'open' | 'pending' | 'posted' | 'confirming' | 'signed_in' | 'finished' | 'cancelled';

export const UNFINISHED: FlowStatus[] = ['open', 'pending', 'posted', 'confirming', 'signed_in'];

export interface SignIn {
  /** Absent if the customer's login rejected the user. */
  identity?: Identity;
  organizationId?: string;
  /** Hash of the provider's response to this attempt, to recognize the same response if it comes again. */
  answerHash?: string;
  /** Why the attempt failed, so that a reload can show the same error. */
  failure?: Pick<Failure, 'reason' | 'message' | 'status' | 'hint'>;
  /** Set while a request is advancing the flow. A second click waits for the result. */
  busyUntil?: number;
  /** The claims from a posted response, kept until the browser returns with its cookie. */
  claims?: JsonObject;
  /** The user's tokens at the provider, until there is a grant to keep them with. */
  sealedTokens?: string;
  /** Hashes of the verifiers that a bridge's backend chose. */
  verifierHashes?: string[];
  /** The scopes that the consent page offers in each organization. They are fixed when the user returns from the login. */
  offers?: { organizationId?: string; scopes: string[] }[];
  /** Changes whenever the API changes the user's rights, so that a step that read the earlier rights fails. */
  rightsVersion?: string;
  /** Where the browser was sent, if the flow ended with an error at the client. */
  refusalUrl?: string;
}

/** The state of one browser's sign-in: for an authorization request, the connected apps page or a connection test. */
export interface Flow {
  id: string;
  status: FlowStatus;
  /** A new random value for each login attempt. The attempt's single-use secrets are derived from it. */
  attempt: string;
  authorization?: Authorization;
  /** Set if the flow leads to this resource's connected apps page. A signed_in flow is that page's session. */
  accountResourceId?: string;
  /** The app that the user wanted to disconnect before they had to sign in. */
  disconnectClientId?: string;
  connectionId?: string;
  /** The connection whose tokens the user, in this browser, has allowed Postern to store for this client. */
  approvedConnectionId?: string;
  /** The address that the user gave for this attempt. */
  expectedEmail?: string;
  cookieHash: string;
  userId?: string;
  signIn: SignIn;
  expireTime: number;
}

export type AuthorizingFlow = Flow & { authorization: Authorization };

export function isAuthorizing(flow: Flow): flow is AuthorizingFlow {
  return flow.authorization !== undefined;
}

/** The page on which the user chooses a login method. The Back button shows it again at any later step. */
export const signInPath = ({ id }: Flow): string => `/login/${id}/start`;

/** Undefined in a connection test. */
export function resourceIdOf({ authorization, accountResourceId }: Flow): string | undefined {
  return authorization?.resourceId ?? accountResourceId;
}

export const isTest = (flow: Flow): boolean => resourceIdOf(flow) === undefined;

/** Secrets are derived, so none is stored and a retry gets the same values. Only the CSRF token outlasts an attempt. */
export function flowSecret(
  { keyring }: Store,
  { id, attempt }: Flow,
  name: 'state' | 'verifier' | 'nonce' | 'pkce' | 'request' | 'csrf',
): string {
  return keyring.hash(`flow ${name}`, name === 'csrf' ? id : `${id} ${attempt}`);
}

export function flowHash({ keyring }: Store, secret: string): string {
  return keyring.hash('flow', secret);
}

export type FlowStart = Pick<
  Flow,
  'id' | 'authorization' | 'accountResourceId' | 'disconnectClientId' | 'connectionId'
>;

const insertFlow = inserter('flows');

/** Returns the flow and the value of its cookie. A connection test has its connection from the start. */
export async function createFlow(store: Store, start: FlowStart): Promise<[flow: Flow, cookie: string]> {
  const { id, authorization, accountResourceId, disconnectClientId, connectionId } = start;
  const cookie = newSecret();
  const [cookieHash, expireTime] = [flowHash(store, cookie), Date.now() + STEP_LIFETIME];
  await insertFlow(store.db, {
    id,
    create_time: Date.now(),
    status: 'open',
    attempt: '',
    request: authorization && JSON.stringify(authorization),
    client_id: authorization?.clientId,
    connection_id: connectionId,
    account_resource_id: accountResourceId,
    disconnect_client_id: disconnectClientId,
    cookie_hash: cookieHash,
    expire_time: expireTime,
  });
  return [{ ...start, status: 'open', attempt: '', cookieHash, signIn: {}, expireTime }, cookie];
}

export const findFlow = finder('flows', 'id', readFlow);
export const findFlowByLoginRequest = finder('flows', 'login_request_hash', readFlow);
export const findFlowByState = finder('flows', 'state_hash', readFlow);

export function readFlow(row: Selectable<Tables['flows']>): Flow {
  return {
    id: row.id,
    status: row.status as FlowStatus,
    attempt: row.attempt,
    authorization: row.request ? JSON.parse(row.request) : undefined,
    accountResourceId: row.account_resource_id ?? undefined,
    disconnectClientId: row.disconnect_client_id ?? undefined,
    connectionId: row.connection_id ?? undefined,
    approvedConnectionId: row.approved_connection_id ?? undefined,
    expectedEmail: row.expected_email ?? undefined,
    cookieHash: row.cookie_hash,
    userId: row.user_id ?? undefined,
    signIn: JSON.parse(row.sign_in ?? '{}'),
    expireTime: row.expire_time,
  };
}

/** The ids among `ids` of flows that are neither finished nor expired, newest first. */
export async function openFlowIds(db: Db, ids: string[]): Promise<string[]> {
  if (!ids.length) return [];
  const rows = await db
    .selectFrom('flows')
    .select('id')
    .where('id', 'in', ids)
    .where('status', 'in', UNFINISHED)
    .where('expire_time', '>', Date.now())
    .orderBy('create_time', 'desc')
    .execute();
  return rows.map(({ id }) => id);
}

export function idsOfFlow(flow: Flow): RelatedIds {
  const { id, authorization, connectionId, userId, signIn } = flow;
  const [resourceId, clientId] = [resourceIdOf(flow), authorization?.clientId];
  return { flowId: id, resourceId, clientId, connectionId, userId, organizationId: signIn.organizationId };
}

export function alreadyUsed(): Failure {
  return new Failure('login_request_used', 'this login request has already been used');
}

export const isAlreadyUsed = (error: unknown): boolean =>
  error instanceof Failure && error.reason === 'login_request_used';

/** For `catch`, where a parallel request may have taken the step first. */
export function ignoreAlreadyUsed(error: unknown): void {
  if (!isAlreadyUsed(error)) throw error;
}

export function loginFailed(): Failure {
  return new Failure('login_failed', 'the login did not succeed');
}

/** Throws unless the flow is unexpired and at one of these steps. The failure says what happened to the flow. */
export function checkStep(flow: Flow, ...steps: FlowStatus[]): void {
  if (flow.status === 'cancelled') {
    throw new Failure('login_request_cancelled', 'this login request was cancelled', {
      hint: `its callback came from another browser or before the user was posted, or the user was signed out or the connection changed; see: postern events --flow ${flow.id}`,
    });
  }
  if (!steps.includes(flow.status)) throw alreadyUsed();
  if (Date.now() >= flow.expireTime) {
    const afterAllow = flow.approvedConnectionId ? ', and 10 from consent' : '';
    throw new Failure('login_request_expired', `this login request has expired: it lasts 15 minutes${afterAllow}`);
  }
}
