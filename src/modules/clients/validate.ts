import { invalid, type JsonObject } from '../../core/index.js';
import { isAdmin } from '../../management/actor.js';
import type { Context } from '../../management/operation.js';
import { getOrganization } from '../organizations/organizations.js';
import { audienceOf, defaultScopes, getResource, type ResourceFields, scopeNames } from '../resources/resources.js';
import { checkClientFits } from '../resources/token-size.js';
import { audienceOfClient, checkAudienceAccess, checkAudienceIsExternal, resourcesInAudience } from './audience.js';
import { type ClientFields, hasKeys } from './clients.js';
import { asTokenClaims } from './custom-claims.js';

// The rules for clients that a schema cannot express, because they involve several fields or rows.

export type Owner = { organization_id: string } | { resource_id: string };
type Draft = Omit<ClientFields, 'scopes'> & { scopes?: string[] };

function checkTokenSize(id: string, fields: ClientFields, claims: object): void {
  checkClientFits({ ...claims, ...asTokenClaims(fields.custom_claims), sub: id, client_id: id }, fields.scopes);
}

async function validateOrganizationClient(
  { base, db, actor }: Context,
  organizationId: string,
  id: string,
  draft: Draft,
): Promise<ClientFields> {
  const { externalId } = await getOrganization(db, organizationId);
  const fields = { ...draft, scopes: draft.scopes ?? [] };
  const aud = audienceOfClient({ id, fields });
  await checkAudienceIsExternal(db, base, aud);
  await checkAudienceAccess(db, base, actor, aud);
  const { jwks_uri, vouched } = fields;
  if (jwks_uri && !isAdmin(actor) && !vouched?.includes(jwks_uri) && !/^https:/i.test(jwks_uri))
    throw invalid('jwks_uri', 'must use https');
  // The padding leaves room for the organization's external id to become longer.
  checkTokenSize(id, fields, { aud, external_oid: (externalId ?? '').padEnd(255) });
  return fields;
}

function checkSignInFields(draft: Draft): void {
  const misplaced = draft.redirect_uris
    ? { custom_claims: draft.custom_claims?.length, expiry: draft.expiry }
    : { public: draft.public, skip_consent: draft.skip_consent };
  const [unknown] = Object.entries(misplaced).find(([, isSet]) => isSet) ?? [];
  if (unknown) throw invalid(unknown, `is only for a client ${draft.redirect_uris ? 'without' : 'with'} redirect_uris`);
  if (draft.public && hasKeys(draft)) throw invalid('public', 'cannot be set together with jwks or jwks_uri');
}

export function withResourceDefaults(draft: Draft, resource: ResourceFields): ClientFields {
  const redirect_uris = draft.redirect_uris?.length ? draft.redirect_uris : undefined;
  return { ...draft, redirect_uris, scopes: draft.scopes ?? (redirect_uris ? [] : defaultScopes(resource)) };
}

async function validateResourceClient(
  { base, db }: Context,
  resourceId: string,
  id: string,
  draft: Draft,
  before?: ClientFields,
): Promise<ClientFields> {
  const resource = await getResource(db, resourceId);
  const fields = withResourceDefaults(draft, resource.fields);
  checkSignInFields(fields);
  // The client's existing tokens and grants were issued for its current type, so the type cannot change.
  if (before && !before.redirect_uris !== !fields.redirect_uris) {
    throw invalid('redirect_uris', 'cannot turn a machine client into a sign-in client or back; create another');
  }
  if (before && before.public !== fields.public) throw invalid('public', 'cannot be changed; create another client');

  const known = scopeNames(resource.fields);
  const unknown = fields.scopes.find((scope) => !known.includes(scope) && !before?.scopes.includes(scope));
  if (unknown)
    throw invalid('scopes', `has ${unknown}, which the resource does not; it has: ${known.join(' ') || 'none'}`);
  checkTokenSize(id, fields, { aud: audienceOf(base, resource) });
  return fields;
}

/** Validates a client before it is stored, and fills in the fields that depend on its owner and on the actor. */
export async function validateClient(
  context: Context,
  owner: Owner,
  id: string,
  draft: Draft,
  input: JsonObject,
  before?: ClientFields,
): Promise<ClientFields> {
  if (draft.jwks && draft.jwks_uri) throw invalid('jwks', 'and jwks_uri cannot both be set');
  const resources = await resourcesInAudience(context.db, context.base, draft.audience ?? []);
  const isApproved = (field: string, value: string): boolean | undefined =>
    (isAdmin(context.actor) && field in input) || before?.vouched?.includes(value);
  const vouched = resources.map((resource) => resource.id).filter((resourceId) => isApproved('audience', resourceId));
  if (draft.jwks_uri && isApproved('jwks_uri', draft.jwks_uri)) vouched.push(draft.jwks_uri);
  return 'organization_id' in owner
    ? validateOrganizationClient(context, owner.organization_id, id, { ...draft, vouched })
    : validateResourceClient(context, owner.resource_id, id, { ...draft, vouched }, before);
}
