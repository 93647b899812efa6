import { sql } from 'kysely';
import { z } from 'zod';
import { text } from '../../core/fields.js';
import { msg } from '../../core/message.js';
import { defineEntity } from '../../management/define-entity.js';
import type { Problem } from '../../management/entity.js';
import { field } from '../../management/field-info.js';
import { defineOperation, reading } from '../../management/operation.js';
import { countOf, countWhere } from '../../management/paging.js';
import { presentStored, problemsShape, storedShape } from '../../management/shapes.js';
import type { Db } from '../../platform/database/tables.js';
import { policyWarnings } from '../clients/policy-entries.js';
import { connectionsServing, hasLoginMethod } from '../connections/serving.js';
import { resourceSection } from './config.js';
import { resourceEffects } from './effects.js';
import { newResourceSchema, resourcePatchSchema, resourceSchema } from './fields.js';
import { gatewayShape } from './gateway-fields.js';
import { sealHeaders, sealQuery } from './gateways.js';
import { uriOf, withUris } from './resource-uris.js';
import {
  acceptsMetadataDocuments,
  defaultScopes,
  getResource,
  issuerOf,
  protectedMetadata,
  type Resource,
  readResource,
} from './resources.js';
import { roleScopesWarnings } from './role-scopes.js';
import { releaseUris, resourceRow, type SealedColumns, saveRelatedRows } from './save.js';
import { sharedScopeWarnings } from './shared-scopes.js';

const strings = z.array(z.string());
const shape = z.looseObject({
  ...resourceSchema.shape,
  ...storedShape,
  ...problemsShape,
  default_scopes: strings,
  enable_cimd: z.boolean(),
  gateway: gatewayShape.loose().optional(),
  issuer: z.string(),
  protected_metadata: z.looseObject({
    resource: z.string(),
    authorization_servers: strings,
    bearer_methods_supported: strings.optional(),
    scopes_supported: strings.optional(),
    resource_documentation: z.string().optional(),
  }),
});

async function loginProblems(db: Db, { id, fields }: Resource): Promise<Problem[]> {
  if (await hasLoginMethod(db, fields)) return [];
  const hasConnection = await countOf(db.selectFrom('connections').where('disabled', '=', 0), 1);
  const cause = fields.connection_ids.length
    ? 'none of the connections that it names is working'
    : 'it names no connection, and no default connection is working';
  const command = hasConnection ? ['resources', 'update', id, '--connection', 'ID'] : ['connections', 'create'];
  return [
    { summary: 'No way to sign in', message: msg`nobody can sign in to this server: ${cause}`.with({ command }) },
  ];
}

export const resources = defineEntity<Resource, z.output<typeof shape>, SealedColumns>({
  name: 'resource',
  plural: 'resources',
  idPrefix: 'res',
  description: 'The MCP servers and APIs that Postern protects.',
  deleteEffect: 'its clients, consents and grants go with it',
  fields: resourcePatchSchema,
  createFields: newResourceSchema,
  columns: { Name: 'name', URL: 'resource_uri', Scopes: 'scopes' },
  filters: { resource_uri: field(text(2000).optional(), 'Server URL or alias', { flag: '--url', control: 'url' }) },
  conditions: {
    resource_uri: (uri, { db, base }) => sql`id in ${withUris(db, base, [uri]).clearSelect().select('id')}`,
  },
  config: resourceSection,

  shape,
  read: readResource,
  present: (resource, { base }) => ({
    id: resource.id,
    ...resource.fields,
    resource_uri: uriOf(base, resource.fields),
    default_scopes: defaultScopes(resource.fields),
    enable_cimd: acceptsMetadataDocuments(resource.fields),
    issuer: issuerOf(base, resource.id),
    protected_metadata: protectedMetadata(base, resource),
    ...presentStored(resource),
  }),
  writeOnly: ({ sealedQuery, sealedHeaders }) => ({
    'gateway.upstream_url': sealedQuery,
    'gateway.upstream_headers': sealedHeaders,
  }),
  relatedIds: ({ id }) => ({ resourceId: id }),
  warnings: async ({ db }, { id, fields }) => [
    ...(await sharedScopeWarnings(db, { resource_id: id })),
    ...roleScopesWarnings(fields.role_scopes),
    ...policyWarnings(fields.client_policy),
  ],

  keepsName: true,
  problems: ({ db }, resource) => loginProblems(db, resource),
  effects: (context, before, after) => (after ? resourceEffects(context, before, after) : []),
  prepare: async ({ store }, { id, input }) => ({
    sealed_headers: await sealHeaders(store, id, input),
    sealed_query: await sealQuery(store, id, input),
  }),
  toRow: resourceRow,
  afterSave: ({ db }, resource, { before }) => saveRelatedRows(db, resource, before?.fields),
  release: ({ db }, { id }) => releaseUris(db, id),
  countDependents: async (db, id) => ({
    client: await countWhere(db, 'clients', 'resource_id', id),
    consent: await countWhere(db, 'consents', 'resource_id', id),
  }),
});

/** For the dashboard: how a resource's users can sign in. */
export const listLoginMethods = defineOperation({
  ...reading('list login methods', 'connections:read'),
  async run({ db }, { param }) {
    const { listed, sso } = await connectionsServing(db, (await getResource(db, param('resource_id'))).fields);
    return { listed: listed.map(({ id, fields }) => ({ id, name: fields.name })), hasSso: sso.length > 0 };
  },
});
