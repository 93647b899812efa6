import { sentence } from '../../core/phrases.js';
import type { Reason } from '../../core/reasons.js';
import { type Client, isDynamicClient } from '../../modules/clients/clients.js';
import { destinationOf, EMBED_CALLBACK, redirectKind } from '../../modules/clients/redirect-uris.js';
import type { Connection } from '../../modules/connections/connections.js';
import { accountPath, type Resource } from '../../modules/resources/resources.js';
import { displayName, type Identity } from '../../modules/users/identity.js';
import type { Params } from '../../platform/http/index.js';
import { discover } from '../../platform/providers/discovery.js';
import { offlineScopes } from '../../platform/providers/oidc.js';
import { scopeLimits } from '../access/scope-limits.js';
import type { Authorization } from '../oauth/authorizations.js';
import type { AccessDecision, AccessOptions } from './access-decision.js';
import { findChosen, formValueOf } from './consent.js';

// What views/consent.njk shows. `posted` is a form that was refused: the page then keeps the user's choices.

interface Requester {
  resource: Resource;
  client: Client;
}

const UNAVAILABLE: Partial<Record<Reason, string>> = {
  no_scope_allowed: 'Your role here allows nothing that the app asked for.',
  client_not_allowed: 'This organization has not approved the app.',
  organization_disabled: 'This organization is disabled.',
};

const byName = new Intl.Collator('en', { numeric: true }).compare;

function destinationView({ fields }: Resource, redirectUri: string): object {
  if (redirectUri === EMBED_CALLBACK)
    return { kind: 'https', label: fields.gateway?.embed_origins.map(destinationOf).join(' or ') };
  return { kind: redirectKind(redirectUri), label: destinationOf(redirectUri), uri: new URL(redirectUri).href };
}

function requestView({ resource, client }: Requester, redirectUri: string): object {
  return {
    client: {
      name: client.fields.name,
      isUnverified: isDynamicClient(client),
      host: client.kind === 'metadata_document' ? new URL(client.id).host : undefined,
    },
    accountPath: accountPath(resource.id),
    destination: destinationView(resource, redirectUri),
  };
}

/** In the resource's order, with their descriptions. */
function scopesView({ fields }: Resource, names: string[], posted?: Params): { name: string }[] {
  const [shown, ticked] = [new Set(names), posted && new Set(posted.all('scope'))];
  return fields.scopes
    .filter(({ name }) => shown.has(name))
    .map((scope) => ({ ...scope, isTicked: ticked?.has(scope.name) ?? true }));
}

/** The client's own limit is left out, because it says nothing about the user's role. */
function notAllowedIn({ resource, connection, identity }: AccessDecision, requested: string[]): string[] {
  return scopeLimits({ resource, connection }, identity).forbidden(requested);
}

/** The organization that the client named, or else the one that the user chose for this client last time. */
function preselected({ decisions }: AccessOptions, { organizationHint }: Authorization): AccessDecision | undefined {
  if (organizationHint) return decisions.find(({ identity }) => identity.organization?.externalId === organizationHint);
  const approved = decisions.flatMap((decision) => (decision.approval ? { decision, ...decision.approval } : []));
  return approved.sort((a, b) => b.grantTime - a.grantTime)[0]?.decision ?? (decisions[1] ? undefined : decisions[0]);
}

function organizationsView(
  options: AccessOptions,
  chosen: AccessDecision | undefined,
  requested: string[],
  shown: string[],
): object[] {
  const rowOf = (identity: Identity, storedName?: string) => ({
    value: formValueOf(identity),
    name: identity.organization?.name ?? storedName ?? identity.organization?.externalId ?? '',
    roles: identity.profile.roles,
  });
  const available = options.decisions.map((decision) => {
    const { identity, organization, resource, scopes } = decision;
    return {
      ...rowOf(identity, organization?.fields.display_name),
      isChosen: decision === chosen,
      scopes: scopesView(resource, scopes),
      notAllowed: scopesView(resource, notAllowedIn(decision, requested)),
      // For organizations.js: a 1 for each checkbox on the page that applies in this organization.
      mask: shown.map((name) => Number(scopes.includes(name))).join(''),
    };
  });
  const unavailable = options.refusals.map(({ identity, failure }) => ({
    ...rowOf(identity),
    refusal: UNAVAILABLE[failure.reason] ?? sentence(failure.message),
  }));
  const rows = [
    // The chosen one comes first, so that it is seen without scrolling.
    ...available.sort((a, b) => Number(b.isChosen) - Number(a.isChosen) || byName(a.name, b.name)),
    ...unavailable.sort((a, b) => byName(a.name, b.name)),
  ];
  return rows.map((row) => ({ ...row, hasNamesake: rows.some((other) => other !== row && other.name === row.name) }));
}

/** After the sign-in. With a choice of organizations, each scope that one of them allows has a checkbox. */
export function consentView(options: AccessOptions, authorization: Authorization, posted?: Params): object {
  const { decisions, hasChoice } = options;
  const [{ resource, client, identity, organization, approval }] = decisions;
  const offered = scopesView(
    resource,
    decisions.flatMap(({ scopes }) => scopes),
    posted,
  );
  const isApproved = ({ name }: { name: string }): boolean => approval?.scopes.includes(name) === true;
  const kept = hasChoice || offered.every(isApproved) ? [] : offered.filter(isApproved);
  const { scopes: requested } = authorization;
  const chosen = posted ? findChosen(decisions, posted) : preselected(options, authorization);
  const { profile } = identity;
  return {
    ...requestView({ resource, client }, authorization.redirectUri),
    scopes: offered.filter((scope) => !kept.includes(scope)),
    kept,
    notAllowed: hasChoice ? [] : scopesView(resource, notAllowedIn(decisions[0], requested)),
    scopesVary: decisions.some(({ scopes }) => scopes.length < offered.length),
    organizations:
      hasChoice &&
      organizationsView(
        options,
        chosen,
        requested,
        offered.map(({ name }) => name),
      ),
    user: {
      name: displayName(profile) ?? (profile.email ? undefined : (profile.preferred_username ?? identity.externalSub)),
      email: profile.email,
      organization: !hasChoice && (identity.organization?.name ?? organization?.fields.display_name),
    },
  };
}

/** Before the sign-in. */
export async function earlyConsentView(
  parties: Requester & { connection: Connection<'oidc' | 'oauth2'> },
  { redirectUri, scopes }: Authorization,
  posted?: Params,
): Promise<object> {
  const { fields } = parties.connection;
  const isOidc = fields.type === 'oidc';
  return {
    ...requestView(parties, redirectUri),
    scopes: scopesView(parties.resource, scopes, posted),
    provider: {
      name: fields.name,
      host: new URL(isOidc ? fields.issuer : fields.authorization_url).host,
      scopes: isOidc ? offlineScopes(fields, await discover(fields)) : fields.scopes,
    },
  };
}
