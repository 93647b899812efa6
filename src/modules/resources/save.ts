import type { z } from 'zod';
import { fieldFailure, invalid, type JsonObject, msg } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import type { Change } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import { changedRow } from '../../management/rows.js';
import type { Db } from '../../platform/database/index.js';
import { syncEmbeddedClient } from '../clients/embedded.js';
import { checkConnectionIds, checkProvideTokens, indexConnectionIds } from '../connections/serving.js';
import { newResourceSchema, type resourceSchema } from './fields.js';
import { mergeGateway, type PreviousGateway, storesDownstreamTokens, toStoredGateway } from './gateways.js';
import { checkUrisAreFree, claimUris, gatewayUrl, upstreamDigest, uriKey, uriOf } from './resource-uris.js';
import { type Resource, type ResourceFields, scopeNames } from './resources.js';
import { checkScopeMap } from './scope-maps.js';
import { declareScopes } from './shared-scopes.js';
import { fitsInToken } from './token-size.js';

type Draft = Omit<z.output<typeof resourceSchema>, 'disabled'>;

function checkScopes(base: string, fields: ResourceFields): void {
  const names = scopeNames(fields);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw invalid('scopes', `has ${repeated} twice`);
  const unknown = fields.default_scopes?.find((name) => !names.includes(name));
  if (unknown) throw invalid('default_scopes', msg`has ${unknown}, which is not one of ${{ field: 'scopes' }}`);
  // Without scopes, role_scopes only lists the roles that get in.
  if (names.length) checkScopeMap('role_scopes', fields.role_scopes ?? {}, names);
  if (!fitsInToken({ aud: uriOf(base, fields), roomForUser: ' '.repeat(500) }, names)) {
    throw fieldFailure(
      'claims_too_large',
      'scopes',
      'would not fit in an access token of 7 KiB; use fewer or shorter ones',
    );
  }
}

export function toResourceFields(
  base: string,
  { gateway: draft, ...rest }: Draft,
  previous: PreviousGateway,
): ResourceFields {
  const scopes = rest.scopes.map(({ name }) => name);
  const gateway = draft && toStoredGateway(base, { name: rest.name, scopes }, draft, previous);
  const url = gateway && gatewayUrl(base, gateway.slug);
  if (url && rest.resource_uri && uriKey(rest.resource_uri) !== url) {
    throw invalid(
      'resource_uri',
      msg`must be ${{ plain: 'left out or reset', inForms: 'empty' }}: behind the gateway it is ${url}`,
    );
  }
  const fields = { ...rest, resource_uri: url ? undefined : rest.resource_uri, gateway };
  if (fields.enable_id_jag && storesDownstreamTokens(fields)) {
    throw invalid(
      'enable_id_jag',
      "cannot be set with the forward downstream_token: an assertion brings no token of the user's",
    );
  }
  checkScopes(base, fields);
  return fields;
}

/** Undefined leaves a column as it is. */
export type SealedColumns = Record<'sealed_headers' | 'sealed_query', string | null | undefined>;

export async function resourceRow({ base, db }: Context, change: Change<Resource, SealedColumns>): Promise<JsonObject> {
  const { id, input, values, prepared } = change;
  const before = change.before?.fields;
  const merged = { ...values, gateway: mergeGateway(before?.gateway, input) };
  const { id: _, disabled, ...draft } = parse(newResourceSchema, merged);
  const keepsHeaders = prepared.sealed_headers === undefined;
  const fields = toResourceFields(base, draft, { before: before?.gateway, keepsHeaders });
  const { gateway, connection_ids } = fields;
  if ('connection_ids' in input) await checkConnectionIds(db, connection_ids, before?.connection_ids);
  if (storesDownstreamTokens(fields) && ('connection_ids' in input || !before || !storesDownstreamTokens(before)))
    await checkProvideTokens(db, connection_ids);
  await checkUrisAreFree(db, base, id, fields);
  const upstream_key = gateway ? upstreamDigest(gateway.upstream_url) : null;
  return { ...changedRow(fields, disabled), gateway_slug: gateway?.slug ?? null, upstream_key, ...prepared };
}

export async function saveRelatedRows(trx: Db, resource: Resource, before?: ResourceFields): Promise<undefined> {
  const { id, fields } = resource;
  await claimUris(trx, id, fields);
  await declareScopes(trx, { resource_id: id }, scopeNames(fields));
  await indexConnectionIds(trx, id, fields.connection_ids);
  await syncEmbeddedClient(trx, resource, before);
  if (!before || !storesDownstreamTokens(before) || storesDownstreamTokens(fields)) return;
  const grants = trx
    .selectFrom('grants')
    .innerJoin('consents', 'consents.id', 'consent_id')
    .select('grants.id')
    .where('resource_id', '=', id);
  await trx.updateTable('downstream_grants').set({ grant_id: null }).where('grant_id', 'in', grants).execute();
}

/** Frees a resource's URIs and slug, so that another resource can take them. */
export async function releaseUris(trx: Db, id: string): Promise<void> {
  await claimUris(trx, id, { resource_aliases: [] });
  await trx.updateTable('resources').set({ gateway_slug: null }).where('id', '=', id).execute();
}
