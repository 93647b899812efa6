import type { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { invalid, parse } from '../../core/fields.js';
import { changedRow, freeId, newRow, remove, type Write } from '../../management/rows.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Store } from '../../platform/database/store.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { settleEmbeddedClient } from '../clients/embedded.js';
import { checkConnectionIds, checkGiveTokens } from '../connections/serving.js';
import { mergeGateway, type PreviousGateway, sealHeaders, settleGateway, storesDownstreamTokens } from './gateways.js';
import { checkUrisAreFree, claimUris, gatewayUrl, upstreamDigest, uriKey, uriOf } from './resource-uris.js';
import {
  getResource,
  newResourceSchema,
  type Resource,
  type ResourceFields,
  resourceSchema,
  scopeNames,
} from './resources.js';
import { declareScopes } from './shared-scopes.js';
import { fitsInToken } from './token-size.js';
import { sealQuery } from './upstream-urls.js';

type Draft = Omit<z.output<typeof resourceSchema>, 'disabled'>;

function checkScopes(base: string, fields: ResourceFields): void {
  const names = scopeNames(fields);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw invalid(`scopes has ${repeated} twice`);
  const stray = fields.default_scopes?.find((name) => !names.includes(name));
  if (stray) throw invalid(`default_scopes has ${stray}, which is not one of scopes`);
  if (!fitsInToken({ aud: uriOf(base, fields), roomForUser: ' '.repeat(500) }, names)) {
    throw new Failure(
      'claims_too_large',
      'scopes would not fit in an access token of 7 KiB; use fewer or shorter ones',
    );
  }
}

export function settleResource(
  base: string,
  { gateway: draft, ...rest }: Draft,
  previous: PreviousGateway = {},
): ResourceFields {
  const scopes = rest.scopes.map(({ name }) => name);
  const gateway = draft && settleGateway(base, { name: rest.name, scopes }, draft, previous);
  const url = gateway && gatewayUrl(base, gateway.slug);
  if (url && rest.resource_uri && uriKey(rest.resource_uri) !== url) {
    throw invalid(`resource_uri must be left out or reset: behind the gateway it is ${url}`);
  }
  const fields = { ...rest, resource_uri: url ? undefined : rest.resource_uri, gateway };
  if (fields.enable_id_jag && storesDownstreamTokens(fields)) {
    throw invalid(
      "enable_id_jag cannot be set with the forward downstream_token: an assertion brings no token of the user's",
    );
  }
  checkScopes(base, fields);
  return fields;
}

function gatewayColumns({ gateway }: ResourceFields): Pick<Tables['resources'], 'gateway_slug' | 'upstream_key'> {
  return { gateway_slug: gateway?.slug ?? null, upstream_key: gateway ? upstreamDigest(gateway.upstream_url) : null };
}

/** What is kept beside a resource's row. */
async function saveRest(trx: Db, id: string, fields: ResourceFields, before?: ResourceFields): Promise<Resource> {
  await claimUris(trx, id, fields);
  await declareScopes(trx, { resource_id: id }, scopeNames(fields));
  await settleEmbeddedClient(trx, id, fields.gateway?.embed_origins ?? [], before?.gateway?.embed_origins ?? []);
  if (before && storesDownstreamTokens(before) && !storesDownstreamTokens(fields)) {
    const grants = trx
      .selectFrom('grants')
      .innerJoin('consents', 'consents.id', 'consent_id')
      .select('grants.id')
      .where('resource_id', '=', id);
    await trx.updateTable('downstream_grants').set({ grant_id: null }).where('grant_id', 'in', grants).execute();
  }
  return getResource(trx, id);
}

export async function prepareResource(base: string, store: Store, input: JsonObject): Promise<Write<Resource>> {
  const { id: chosen, disabled, ...draft } = parse(newResourceSchema, input);
  const fields = settleResource(base, draft);
  const id = await freeId(store.db, 'resources', 'res', chosen);
  const sealed_headers = await sealHeaders(store, id, input);
  const sealed_query = await sealQuery(store, id, input);
  return (db) =>
    exclusively(db, async (trx) => {
      await checkConnectionIds(trx, fields.connection_ids);
      if (storesDownstreamTokens(fields)) await checkGiveTokens(trx, fields.connection_ids);
      await freeId(trx, 'resources', 'res', id);
      await checkUrisAreFree(trx, base, id, fields);
      const row = { ...newRow(id, fields, disabled), ...gatewayColumns(fields), sealed_headers, sealed_query };
      await trx.insertInto('resources').values(row).execute();
      return saveRest(trx, id, fields);
    });
}

export async function createResource(base: string, store: Store, input: JsonObject): Promise<Resource> {
  return (await prepareResource(base, store, input))(store.db);
}

export async function prepareResourceUpdate(
  base: string,
  store: Store,
  id: string,
  patch: JsonObject,
): Promise<Write<Resource>> {
  const sealed_headers = await sealHeaders(store, id, patch);
  const sealed_query = await sealQuery(store, id, patch);
  return (db) =>
    exclusively(db, async (trx) => {
      const { fields: before, disabled: was } = await getResource(trx, id);
      const merged = { ...before, disabled: was, ...patch, gateway: mergeGateway(before.gateway, patch) };
      const { disabled, ...draft } = parse(resourceSchema, merged);
      const fields = settleResource(base, draft, {
        before: before.gateway,
        keepsHeaders: sealed_headers === undefined,
      });
      if ('connection_ids' in patch) await checkConnectionIds(trx, fields.connection_ids);
      if (storesDownstreamTokens(fields) && ('connection_ids' in patch || !storesDownstreamTokens(before)))
        await checkGiveTokens(trx, fields.connection_ids);
      await checkUrisAreFree(trx, base, id, fields);
      const row = { ...changedRow(fields, disabled), ...gatewayColumns(fields), sealed_headers, sealed_query };
      await trx.updateTable('resources').set(row).where('id', '=', id).execute();
      return saveRest(trx, id, fields, before);
    });
}

export async function updateResource(base: string, store: Store, id: string, patch: JsonObject): Promise<Resource> {
  return (await prepareResourceUpdate(base, store, id, patch))(store.db);
}

/** Lets another resource take its URIs and slug. The same transaction must then update this one. */
export async function releaseUris(trx: Db, id: string): Promise<void> {
  await claimUris(trx, id, { resource_aliases: [] });
  await trx.updateTable('resources').set({ gateway_slug: null }).where('id', '=', id).execute();
}

export function deleteResource(db: Db, id: string): Promise<void> {
  return remove(db, 'resources', 'resource', id);
}
