import { Failure } from '../../core/index.js';
import { type Client, isDynamicClient } from '../../modules/clients/clients.js';
import { destinationOf, redirectKind } from '../../modules/clients/redirect-uris.js';
import type { Connection } from '../../modules/connections/connections.js';
import { accountPath } from '../../modules/resources/resources.js';
import { displayName } from '../../modules/users/identity.js';
import type { Params } from '../../platform/http/index.js';
import { discover } from '../../platform/providers/discovery.js';
import { offlineScopes } from '../../platform/providers/oidc.js';
import type { Access } from '../access/access.js';
import type { Authorization } from '../oauth/authorizations.js';
import type { AccessDecision } from './access-decision.js';
import type { AuthorizingFlow } from './flows.js';

// Any local program can listen on a port or register a URI scheme, and so impersonate an approved client.
const canBeImpersonated = (redirectUri: string): boolean => redirectKind(redirectUri) !== 'https';

export function skipsConsent({ kind, fields }: Client, redirectUri: string): boolean {
  return kind === 'embedded' || (fields.skip_consent === true && !canBeImpersonated(redirectUri));
}

export function needsConsent(
  { authorization, approvedConnectionId }: AuthorizingFlow,
  decision: AccessDecision,
): boolean {
  const { client, connection, subject, scopes, approval } = decision;
  if (skipsConsent(client, subject.redirectUri)) return false;
  const isSpoofable = canBeImpersonated(subject.redirectUri);
  // A step-up adds the scopes that this user approved earlier, which a page before the sign-in could not show.
  if (approvedConnectionId === connection.id)
    return isSpoofable && scopes.some((scope) => !authorization.scopes.includes(scope));
  return (
    isSpoofable || authorization.alwaysAsk || !approval || scopes.some((scope) => !approval.scopes.includes(scope))
  );
}

export function isAllowed(form: Params): boolean {
  const decision = form.get('decision');
  if (decision === 'allow' || decision === 'deny') return decision === 'allow';
  throw new Failure('invalid_request', 'decision must be allow or deny');
}

export const userDenied = (): Failure => new Failure('consent_denied', 'the user denied the request');

type Requester = Pick<Access, 'resource' | 'client'>;

function requestView({ resource, client }: Requester, redirectUri: string, scopes: string[], kept: string[]): object {
  const offered = resource.fields.scopes.filter(({ name }) => scopes.includes(name));
  return {
    client: {
      name: client.fields.name,
      isUnverified: isDynamicClient(client),
      host: client.kind === 'metadata_document' ? new URL(client.id).host : undefined,
    },
    accountPath: accountPath(resource.id),
    scopes: offered.filter(({ name }) => !kept.includes(name)),
    kept: offered.filter(({ name }) => kept.includes(name)),
    destination: { kind: redirectKind(redirectUri), label: destinationOf(redirectUri), uri: new URL(redirectUri).href },
  };
}

/** What views/consent.njk shows after the sign-in. */
export function consentView(decision: AccessDecision): object {
  const { identity, organization, subject, scopes, kept } = decision;
  return {
    ...requestView(decision, subject.redirectUri, scopes, kept),
    user: {
      name:
        displayName(identity.profile) ??
        (identity.profile.email ? undefined : (identity.profile.preferred_username ?? identity.externalSub)),
      email: identity.profile.email,
      organization: identity.organization?.name ?? organization?.fields.display_name,
    },
  };
}

/** What views/consent.njk shows before the sign-in. */
export async function earlyConsentView(
  parties: Requester & { connection: Connection<'oidc' | 'oauth2'> },
  { redirectUri, scopes }: Authorization,
): Promise<object> {
  const { fields } = parties.connection;
  const isOidc = fields.type === 'oidc';
  return {
    ...requestView(parties, redirectUri, scopes, []),
    provider: {
      name: fields.name,
      host: new URL(isOidc ? fields.issuer : fields.authorization_url).host,
      scopes: isOidc ? offlineScopes(fields, await discover(fields)) : fields.scopes,
    },
  };
}
