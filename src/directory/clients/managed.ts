import type { JsonObject } from '../../http/input.js';
import { exclusively } from '../../store/facts.js';
import type { Store } from '../../store/store.js';
import type { Db } from '../../store/tables.js';
import { type Actor, checkAdminFields } from '../actor.js';
import { invalid, parse } from '../fields.js';
import { changedRow, freeId, newRow, remove } from '../nouns.js';
import { getOrganization } from '../organizations.js';
import { redirectKind } from '../redirect-uris.js';
import { audienceOf, defaultScopes, getResource, scopeNames } from '../resources.js';
import { declareScopes, sharedScopeWarnings } from '../shared-scopes.js';
import { checkClientFits } from '../token-size.js';
import { audienceOfClient, checkMayReach, checkNotPostern, resourcesAmong } from './audience.js';
import { type Client, type ClientFields, type ClientShelf, getClient, hasKeys } from './clients.js';
import { asTokenClaims } from './custom-claims.js';
import * as schemas from './schemas.js';
import { listSecrets, newClientSecret, storeSecret } from './secrets.js';

// The clients that the operator makes: an organization's, and a resource's own.

export interface ClientContext {
  base: string;
  store: Store;
  actor: Actor;
}

export type Owner = { organization_id: string } | { resource_id: string };
type Draft = Omit<ClientFields, 'scopes'> & { scopes?: string[] };

function checkFits(id: string, fields: ClientFields, claims: object): void {
  checkClientFits({ ...claims, ...asTokenClaims(fields.custom_claims), sub: id, client_id: id }, fields.scopes);
}

async function settleForOrganization(
  { base, store, actor }: ClientContext,
  organizationId: string,
  id: string,
  draft: Draft,
): Promise<ClientFields> {
  const { externalId } = await getOrganization(store.db, organizationId);
  const fields = { ...draft, scopes: draft.scopes ?? [] };
  const aud = audienceOfClient({ id, fields });
  checkNotPostern(base, aud);
  await checkMayReach(store.db, actor, aud);
  if (
    !actor.isAdmin &&
    fields.jwks_uri &&
    !fields.vouched?.includes(fields.jwks_uri) &&
    !/^https:/i.test(fields.jwks_uri)
  ) {
    throw invalid('jwks_uri must use https');
  }
  // With room for the organization's external id to grow.
  checkFits(id, fields, { aud, external_oid: (externalId ?? '').padEnd(255) });
  return fields;
}

function checkSignInFields(draft: Draft): void {
  const [isSignIn, isSet] = [draft.redirect_uris !== undefined, (field: keyof Draft): boolean => Boolean(draft[field])];
  const stray = isSignIn
    ? (draft.custom_claims?.length && 'custom_claims') || (['expiry'] as const).find(isSet)
    : (['public', 'skip_consent'] as const).find(isSet);
  if (stray) throw invalid(`${stray} is only for a client ${isSignIn ? 'without' : 'with'} redirect_uris`);
  if (draft.public && hasKeys(draft)) throw invalid('public cannot be set together with jwks or jwks_uri');
}

async function settleForResource(
  db: Db,
  resourceId: string,
  id: string,
  draft: Draft,
  before?: ClientFields,
): Promise<ClientFields> {
  const resource = await getResource(db, resourceId);
  const redirect_uris = draft.redirect_uris?.length ? draft.redirect_uris : undefined;
  const fields = {
    ...draft,
    redirect_uris,
    scopes: draft.scopes ?? (redirect_uris ? [] : defaultScopes(resource.fields)),
  };
  checkSignInFields(fields);
  // Tokens and grants that it already has were given to what it was.
  if (before && !before.redirect_uris !== !redirect_uris) {
    throw invalid('redirect_uris cannot turn a machine client into a sign-in client or back; create another');
  }
  if (before && before.public !== fields.public) throw invalid('public cannot be changed; create another client');

  const known = scopeNames(resource.fields);
  const stray = fields.scopes.find((scope) => !known.includes(scope) && !before?.scopes.includes(scope));
  if (stray) throw invalid(`scopes has ${stray}, which the resource does not; it has: ${known.join(' ') || 'none'}`);
  checkFits(id, fields, { aud: audienceOf(resource) });
  return fields;
}

/** Checks a client as it is about to be stored, and fills in what depends on its owner and on who is asking. */
async function settle(
  context: ClientContext,
  owner: Owner,
  id: string,
  draft: Draft,
  input: JsonObject,
  before?: ClientFields,
): Promise<ClientFields> {
  if (draft.jwks && draft.jwks_uri) throw invalid('jwks and jwks_uri cannot both be set');
  const reached = (await resourcesAmong(context.store.db, draft.audience ?? [])).map((resource) => resource.id);
  const vouched = Object.entries({ audience: reached, jwks_uri: draft.jwks_uri ? [draft.jwks_uri] : [] }).flatMap(
    ([field, values]) =>
      values.filter((value) => (context.actor.isAdmin && field in input) || before?.vouched?.includes(value)),
  );
  return 'organization_id' in owner
    ? settleForOrganization(context, owner.organization_id, id, { ...draft, vouched })
    : settleForResource(context.store.db, owner.resource_id, id, { ...draft, vouched }, before);
}

function inTransaction<T>(context: ClientContext, work: (context: ClientContext, trx: Db) => Promise<T>): Promise<T> {
  return exclusively(context.store.db, (db) => work({ ...context, store: { ...context.store, db } }, db));
}

/** A client with keys, and a public one, get no secret unless one is brought along. */
export function createClient(
  outer: ClientContext,
  owner: Owner,
  input: JsonObject,
): Promise<{ client: Client; plainSecret?: string }> {
  checkAdminFields(outer.actor, input);
  const kind = 'organization_id' in owner ? 'organization' : 'resource';
  const schema = kind === 'organization' ? schemas.newOrganizationClientSchema : schemas.newResourceClientSchema;
  const { id: chosen, client_id: alias, plain_secret: brought, disabled, ...draft } = parse(schema, input);
  if (chosen && alias && chosen !== alias) throw invalid('id and client_id differ; give only one');

  return inTransaction(outer, async (context, trx) => {
    const id = await freeId(trx, 'clients', kind === 'organization' ? 'm2morg' : 'm2m', chosen ?? alias);
    const fields = await settle(context, owner, id, draft, input);
    if (brought && fields.public) throw invalid('plain_secret cannot be set on a public client');
    await trx
      .insertInto('clients')
      .values({ ...newRow(id, fields, disabled), kind, ...owner })
      .execute();
    if (kind === 'organization') await declareScopes(trx, { client_id: id }, fields.scopes);
    const plainSecret = brought ?? (fields.public || hasKeys(fields) ? undefined : newClientSecret());
    if (plainSecret) await storeSecret(context.store, id, plainSecret);
    return { client: await getClient(trx, { kinds: [kind] }, id), plainSecret };
  });
}

async function patched(
  context: ClientContext,
  client: Client,
  patch: JsonObject,
): Promise<[ClientFields, disabled: boolean]> {
  const { id, organizationId, resourceId = '' } = client;
  if (client.kind === 'self_registered') {
    return [client.fields, parse(schemas.selfRegisteredPatchSchema, { disabled: client.disabled, ...patch }).disabled];
  }
  const { db } = context.store;
  await checkMayReach(db, context.actor, audienceOfClient(client));
  const { vouched: _, ...current } = client.fields;
  const schema = organizationId ? schemas.organizationClientSchema : schemas.resourceClientSchema;
  const { disabled, ...draft } = parse(schema, { ...current, disabled: client.disabled, ...patch });
  const owner = organizationId ? { organization_id: organizationId } : { resource_id: resourceId };
  const fields = await settle(context, owner, id, draft, patch, client.fields);
  if (hasKeys(current) && !hasKeys(fields) && !(await listSecrets(db, id)).length) {
    throw invalid('jwks or jwks_uri is all that this client can authenticate with; add a secret first');
  }
  if (organizationId) await declareScopes(db, { client_id: id }, fields.scopes);
  return [fields, disabled];
}

export function updateClient(outer: ClientContext, shelf: ClientShelf, id: string, patch: JsonObject): Promise<Client> {
  return inTransaction(outer, async (context, trx) => {
    const changes = await patched(context, await getClient(trx, shelf, id), patch);
    await trx
      .updateTable('clients')
      .set(changedRow(...changes))
      .where('id', '=', id)
      .execute();
    return getClient(trx, shelf, id);
  });
}

export async function deleteClient(db: Db, shelf: ClientShelf, id: string): Promise<void> {
  await getClient(db, shelf, id);
  await remove(db, 'clients', 'client', id);
}

export async function clientWarnings(db: Db, { id, fields }: Client): Promise<string[]> {
  const asked = fields.skip_consent && fields.redirect_uris?.find((uri) => redirectKind(uri) !== 'https');
  if (asked)
    return [`skip_consent does not hold for ${asked}: a loopback or app redirect always gets the consent page`];
  const joined = fields.audience?.find((entry) => entry.includes(','));
  const commas = joined
    ? [`the audience ${joined} is one string, comma and all; give each audience by itself if it is meant as several`]
    : [];
  return [...commas, ...(await sharedScopeWarnings(db, { client_id: id }))];
}
