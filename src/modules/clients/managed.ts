import { Failure } from '../../core/failure.js';
import { invalid, parse } from '../../core/fields.js';
import { checkAdminFields } from '../../management/actor.js';
import { changedRow, freeId, newRow, remove } from '../../management/rows.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Db } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { getResource } from '../resources/resources.js';
import { declareScopes, sharedScopeWarnings } from '../resources/shared-scopes.js';
import { audienceOfClient, checkMayReach, resourcesAmong } from './audience.js';
import { type Client, type ClientFields, type ClientShelf, getClient, hasKeys, isDynamicClient } from './clients.js';
import { redirectKind } from './redirect-uris.js';
import * as schemas from './schemas.js';
import { isLive, listSecrets, newClientSecret, storeSecret } from './secrets.js';
import { type ClientContext, type Owner, settle } from './settle.js';

// The clients that the operator makes: an organization's, and a resource's own.

function inTransaction<T>(context: ClientContext, work: (context: ClientContext, trx: Db) => Promise<T>): Promise<T> {
  return exclusively(context.store.db, (db) => work({ ...context, store: { ...context.store, db } }, db));
}

/** A client with keys, and a public one, get no secret unless one is brought along. Nor does one whose secret nobody would see. */
export function createClient(
  outer: ClientContext,
  owner: Owner,
  input: JsonObject,
  { showsSecret = true } = {},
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
    const plainSecret = brought ?? (fields.public || hasKeys(fields) || !showsSecret ? undefined : newClientSecret());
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
  if (isDynamicClient(client) || client.kind === 'embedded') {
    return [client.fields, parse(schemas.selfRegisteredPatchSchema, { disabled: client.disabled, ...patch }).disabled];
  }
  const { db } = context.store;
  await checkMayReach(db, context.base, context.actor, audienceOfClient(client));
  const { vouched: _, ...current } = client.fields;
  const schema = organizationId ? schemas.organizationClientSchema : schemas.resourceClientSchema;
  const { disabled, ...draft } = parse(schema, { ...current, disabled: client.disabled, ...patch });
  const owner = organizationId ? { organization_id: organizationId } : { resource_id: resourceId };
  const fields = await settle(context, owner, id, draft, patch, client.fields);
  if (hasKeys(current) && !hasKeys(fields) && !(await listSecrets(db, id)).some(isLive)) {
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

export function deleteClient(outer: ClientContext, shelf: ClientShelf, id: string): Promise<void> {
  return inTransaction(outer, async ({ base, actor }, trx) => {
    const client = await getClient(trx, shelf, id);
    if (client.kind === 'embedded') {
      throw new Failure(
        'conflict',
        "this client is built in; disable it, or empty its resource's gateway.embed_origins",
      );
    }
    await checkMayReach(trx, base, actor, audienceOfClient(client));
    await remove(trx, 'clients', 'client', id);
  });
}

/** An organization's tokens have Postern's URL as their issuer, which a resource's server is not told to expect. */
async function issuerWarnings(db: Db, base: string, { kind, fields }: Client): Promise<string[]> {
  const reached = kind === 'organization' ? await resourcesAmong(db, base, fields.audience ?? []) : [];
  const resources = await Promise.all(reached.map(({ id }) => getResource(db, id)));
  return resources
    .filter(({ fields }) => !fields.gateway && fields.token_issuer !== 'root')
    .map(
      ({ id }) =>
        `the resource ${id} refuses this client's tokens unless it also takes ${base} as their issuer; a machine client that belongs to the resource itself needs no such change`,
    );
}

export async function clientWarnings(db: Db, base: string, client: Client): Promise<string[]> {
  const { id, kind, fields } = client;
  const asked =
    kind !== 'embedded' && fields.skip_consent && fields.redirect_uris?.find((uri) => redirectKind(uri) !== 'https');
  if (asked)
    return [`skip_consent does not hold for ${asked}: a loopback or app redirect always gets the consent page`];
  const joined = fields.audience?.find((entry) => entry.includes(','));
  const commas = joined
    ? [`the audience ${joined} is one string, comma and all; give each audience by itself if it is meant as several`]
    : [];
  return [
    ...commas,
    ...(await issuerWarnings(db, base, client)),
    ...(await sharedScopeWarnings(db, { client_id: id })),
  ];
}
