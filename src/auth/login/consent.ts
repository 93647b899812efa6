import { Failure } from '../../core/failure.js';
import { type Client, isDynamicClient } from '../../modules/clients/clients.js';
import { destinationOf, redirectKind } from '../../modules/clients/redirect-uris.js';
import type { Connection } from '../../modules/connections/connections.js';
import { accountPath } from '../../modules/resources/resources.js';
import { displayName } from '../../modules/users/identity.js';
import type { Params } from '../../platform/http/input.js';
import { discover } from '../../platform/providers/discovery.js';
import { lastingScopes } from '../../platform/providers/oidc.js';
import type { Access } from '../access/access.js';
import type { Authorization } from '../oauth/authorizations.js';
import type { Admission } from './admission.js';
import type { AuthorizingFlow } from './flows.js';

// Any program on the computer can listen on a port or claim a scheme, and so pose as an approved client.
const mayBePosing = (redirectUri: string): boolean => redirectKind(redirectUri) !== 'https';

export function skipsConsent({ kind, fields }: Client, redirectUri: string): boolean {
  return kind === 'embedded' || (fields.skip_consent === true && !mayBePosing(redirectUri));
}

export function isConsentDue({ authorization, approvedConnectionId }: AuthorizingFlow, admission: Admission): boolean {
  const { client, connection, subject, scopes, approval } = admission;
  if (skipsConsent(client, subject.redirectUri)) return false;
  const isPosing = mayBePosing(subject.redirectUri);
  // A step-up adds what this user approved before, which a page before the sign-in could not show.
  if (approvedConnectionId === connection.id)
    return isPosing && scopes.some((scope) => !authorization.scopes.includes(scope));
  return isPosing || authorization.alwaysAsk || !approval || scopes.some((scope) => !approval.scopes.includes(scope));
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
export function consentView(admission: Admission): object {
  const { identity, organization, subject, scopes, kept } = admission;
  return {
    ...requestView(admission, subject.redirectUri, scopes, kept),
    user: {
      name:
        displayName(identity.profile) ??
        (identity.profile.email ? undefined : (identity.profile.preferred_username ?? identity.externalSub)),
      email: identity.profile.email,
      organization: identity.organization?.name ?? organization?.fields.display_name,
    },
  };
}

/** What it shows before the sign-in. */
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
      scopes: isOidc ? lastingScopes(fields, await discover(fields)) : fields.scopes,
    },
  };
}
