import { excerpt, invalid, isJsonObject, type JsonObject } from '../../core/index.js';

/** Maps a gRPC method to a REST operation. Path parameters and filters are request fields of the same name. */
export interface Method {
  operation: string;
  /** The field that holds the operation's body. */
  body?: string;
  /** Converts a request that differs from the operation's input in other ways. */
  adapt?(request: JsonObject, findOrganization: Lookup): Promise<JsonObject>;
}

/** Gives the id of the organization that has this external id. */
type Lookup = (externalId: string) => Promise<string>;

async function identified({ id, external_id, ...rest }: JsonObject, findOrganization: Lookup): Promise<JsonObject> {
  if (!id && !external_id) throw invalid('id', 'or external_id is required');
  return { ...rest, organization_id: id || (await findOrganization(String(external_id))) };
}

const MASKABLE = ['display_name', 'external_id', 'metadata'];
/** Scalekit's organizations have these too. */
const IGNORED = ['region_code', 'slug', 'logo_url'];

/** With a mask, only the fields that it names change, and those left empty are reset. */
function masked({ update_mask: mask, ...request }: JsonObject): JsonObject {
  if (!mask) return request;
  const given = isJsonObject(request.organization) ? request.organization : {};
  const paths = String(mask)
    .replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)
    .split(',')
    .map((path) => path.replace(/^organization\./, ''));
  const unknown = paths.find((path) => ![...MASKABLE, ...IGNORED, '*'].includes(path));
  if (unknown !== undefined)
    throw invalid('update_mask', `has ${excerpt(unknown)}, which is not known here; use ${MASKABLE.join(', ')}`);
  const fields = MASKABLE.filter((field) => paths.includes(field) || paths.includes('*'));
  return { ...request, organization: Object.fromEntries(fields.map((field) => [field, given[field] ?? null])) };
}

export const METHODS: Record<string, Method> = {
  UpdateLoginUserDetails: { operation: 'postSignedInUser', body: 'user' },

  CreateOrganization: { operation: 'createOrganization', body: 'organization' },
  GetOrganization: { operation: 'getOrganization', adapt: identified },
  ListOrganization: { operation: 'listOrganizations' },
  UpdateOrganization: {
    operation: 'updateOrganization',
    body: 'organization',
    adapt: (request, find) => identified(masked(request), find),
  },
  DeleteOrganization: { operation: 'deleteOrganization', adapt: identified },

  CreateOrganizationClient: { operation: 'createOrganizationClient', body: 'client' },
  GetOrganizationClient: { operation: 'getOrganizationClient' },
  ListOrganizationClients: { operation: 'listOrganizationClients' },
  UpdateOrganizationClient: { operation: 'updateOrganizationClient', body: 'client' },
  DeleteOrganizationClient: { operation: 'deleteOrganizationClient' },
  CreateOrganizationClientSecret: { operation: 'createOrganizationClientSecret' },
  DeleteOrganizationClientSecret: { operation: 'deleteOrganizationClientSecret' },
};
