import { Failure, newOrderedId, shellWord } from '../../core/index.js';
import { isoTimeOf } from '../../management/shapes.js';
import type { Db, Store } from '../../platform/database/index.js';
import type { Activity } from '../../platform/events/activity.js';
import { addToTrace, type Trace } from '../../platform/events/trace.js';
import type { LoginPayload } from '../../sdk/webhooks.js';
import type { Connection } from '../connections/connections.js';
import { ensureOrganization, findOrganization, type Organization } from '../organizations/organizations.js';
import type { Resource } from '../resources/resources.js';
import { displayName, type Identity, type Overrides } from '../users/identity.js';
import { checkSubIsFree, ensureUser, type User } from '../users/users.js';
import { describeOverrides, type LoginAnswer, readLoginAnswer, withoutPrivateValues } from './login-answer.js';
import { type Attempt, send } from './send.js';
import type { WebhookSender } from './sender.js';
import { coversResource, enabledWebhooks, type Webhook } from './webhooks.js';

export interface HookServices {
  store: Store;
  activity: Activity;
  webhookSender: WebhookSender;
}

/** A sign-in that the connection's own rules have admitted. */
export interface PendingLogin {
  resource: Resource;
  /** Undefined if the user is opening their page of connected apps. */
  clientId: string | undefined;
  connection: Connection;
  identity: Identity;
}

export interface AccessRules {
  /** Throws if it is disabled. The hook is not asked about a user who is refused anyway. */
  enabled(party: 'user' | 'organization', value: User | Organization | undefined): void;
  /** Throws if the user's claims would not fit in a token. */
  checkFits(overrides: Overrides): void;
}

function dataOf(login: PendingLogin, user: User, organizationId: string | undefined): LoginPayload['data'] {
  const { sub, profile, organization } = login.identity;
  return {
    resource_id: login.resource.id,
    client_id: login.clientId ?? null,
    connection_id: login.connection.id,
    organization_id: organizationId ?? null,
    organization_external_id: organization?.externalId ?? null,
    user: {
      id: user.id,
      sub,
      email: profile.email ?? null,
      email_verified: profile.email_verified === true,
      name: displayName(profile) ?? null,
      roles: profile.roles ?? [],
      groups: profile.groups ?? [],
    },
  };
}

/** Returns the cause if the answer cannot be used. */
async function answerIn(
  db: Db,
  attempt: Attempt,
  user: User,
  rules: AccessRules,
): Promise<LoginAnswer | { error: string }> {
  try {
    const answer = readLoginAnswer(attempt);
    if ('deny' in answer) return answer;
    rules.checkFits(answer);
    if (answer.sub) await checkSubIsFree(db, answer.sub, (other) => other.id === user.id);
    return answer;
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { error: error.message };
  }
}

/** The user learns nothing about the backend. The cause is in the hint, which only operators see. */
function hookFailed({ id }: Webhook, cause: string): Failure {
  return new Failure('login_hook_failed', 'the service could not check this account just now; try again', {
    hint: `the login hook ${id} failed: ${cause} | to see its answers, run: postern deliveries list --webhook ${shellWord(id)}`,
  });
}

/** Returns undefined if no login hook applies. Throws unless the hook admits the user. */
export async function callLoginHook(
  { store: { db }, activity, webhookSender }: HookServices,
  trace: Trace,
  login: PendingLogin,
  rules: AccessRules,
): Promise<Overrides | undefined> {
  const { resource, connection, identity } = login;
  if (connection.fields.type === 'bridge') return undefined;
  const hook = (await enabledWebhooks(db, 'login')).find(({ fields }) => coversResource(fields, resource.id));
  if (!hook) return undefined;

  // Both are stored first, so that the hook gets the same ids if the user has to try again.
  const [user, organizationId] = await activity.commit(async (trx, record) => {
    const externalId = !connection.organizationId && identity.organization?.externalId;
    const claimed = externalId ? await ensureOrganization(trx, record, externalId) : undefined;
    return [await ensureUser(trx, connection, identity), connection.organizationId ?? claimed?.id] as const;
  });
  addToTrace(trace, { userId: user.id, connectionId: connection.id, organizationId });
  rules.enabled('user', user);
  if (organizationId) rules.enabled('organization', await findOrganization(db, organizationId));

  const payload = { type: 'login', timestamp: isoTimeOf(Date.now()), data: dataOf(login, user, organizationId) };
  const attempt = await send(await webhookSender.destinationOf(hook), {
    id: newOrderedId('lgn'),
    payload,
    userId: user.id,
  });
  const answer = await answerIn(db, attempt, user, rules);
  const error = 'error' in answer ? answer.error : undefined;
  await webhookSender.record(hook, [{ ...attempt, body: withoutPrivateValues(attempt), error }]);
  if ('error' in answer) throw hookFailed(hook, answer.error);
  if ('deny' in answer) throw new Failure('login_denied', answer.deny);
  activity.succeeded(
    trace,
    'login.hook',
    `the login hook answered in ${attempt.duration} ms with ${describeOverrides(answer)}`,
  );
  return answer;
}
