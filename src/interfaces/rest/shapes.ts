import { z } from 'zod';
import { KINDS } from '../../modules/clients/clients.js';
import { connectionSchema } from '../../modules/connections/schemas.js';
import { organizationSchema } from '../../modules/organizations/organizations.js';
import { gatewayShape } from '../../modules/resources/gateways.js';
import { resourceSchema } from '../../modules/resources/resources.js';
import { profileSchema } from '../../modules/users/identity.js';
import type * as Api from '../../sdk/types.js';

// The answers, for OpenAPI. They are loose, since a later release may add members.

const string = z.string();
const strings = z.array(string);
const time = string.meta({ format: 'date-time' });
const stored = { id: string, disabled: z.boolean(), create_time: time, update_time: time };

export const resource = z.looseObject({
  ...resourceSchema.shape,
  ...stored,
  default_scopes: strings,
  enable_cimd: z.boolean(),
  gateway: gatewayShape.loose().optional(),
  issuer: string,
  protected_metadata: z.looseObject({
    resource: string,
    authorization_servers: strings,
    bearer_methods_supported: strings,
    scopes_supported: strings,
    resource_documentation: string.optional(),
  }),
}) satisfies z.ZodType<Api.Resource>;

export const connection = z.looseObject({
  ...connectionSchema.omit({ client_secret: true, idp_metadata_xml: true }).required({ type: true, name: true }).shape,
  ...stored,
  claim_mapping: z.record(string, string).optional(),
  callback_url: string.optional(),
  entity_id: string.optional(),
  metadata_url: string.optional(),
  idp_entity_id: string.optional(),
  idp_sso_url: string.optional(),
  idp_certificates: z.array(z.looseObject({ fingerprint: string, expire_time: time })).optional(),
}) satisfies z.ZodType<Api.Connection>;

export const domain = z.looseObject({
  id: string,
  domain: string,
  organization_id: string,
  create_time: time,
}) satisfies z.ZodType<Api.Domain>;

export const organization = z.looseObject({
  ...organizationSchema.shape,
  ...stored,
}) satisfies z.ZodType<Api.Organization>;

export const secret = z.looseObject({
  id: string,
  secret_suffix: string,
  status: z.enum(['ACTIVE', 'INACTIVE']),
  create_time: time,
  update_time: time,
  expire_time: time.nullable(),
  last_used_time: time.nullable(),
}) satisfies z.ZodType<Api.Secret>;

export const client = z.looseObject({
  ...stored,
  client_id: string,
  kind: z.enum(KINDS),
  name: string,
  description: string,
  organization_id: string.optional(),
  resource_id: string.optional(),
  connection_id: string.optional(),
  scopes: strings,
  audience: strings,
  custom_claims: z.array(z.looseObject({ key: string, value: string })),
  expiry: z.int(),
  redirect_uris: strings.optional(),
  public: z.boolean(),
  skip_consent: z.boolean().optional(),
  jwks: z.looseObject({ keys: z.array(z.record(string, z.unknown())) }).optional(),
  jwks_uri: string.optional(),
  pinned: z.boolean().optional(),
  fetch_time: time.optional(),
  secrets: z.array(secret),
}) satisfies z.ZodType<Api.Client>;

export const user = z.looseObject({
  ...stored,
  connection_id: string,
  sub: string,
  ...profileSchema.shape,
  hosted_domain: string.optional(),
  last_login_time: time.optional(),
}) satisfies z.ZodType<Api.User>;

export const consent = z.looseObject({
  id: string,
  user_id: string,
  external_user_id: string,
  organization_id: string.optional(),
  resource_id: string,
  client_id: string,
  client_name: string,
  redirect_uri: string,
  scopes: strings,
  granted_at: time,
  last_used_time: time.optional(),
}) satisfies z.ZodType<Api.Consent>;

const optional = string.optional();

export const event = z.looseObject({
  id: string,
  time,
  type: string,
  outcome: z.enum(['success', 'failure']),
  message: string,
  count: z.int(),
  reason: optional,
  hint: optional,
  flow_id: optional,
  resource_id: optional,
  client_id: optional,
  client_name: optional,
  user_id: optional,
  external_user_id: optional,
  user_email: optional,
  connection_id: optional,
  organization_id: optional,
  actor_id: optional,
  policy_owner: optional,
  policy_entry: optional,
  tool: optional,
  duration_ms: z.int().optional(),
  address: optional,
  user_agent: optional,
}) satisfies z.ZodType<Api.Event>;

export const signingKey = z.looseObject({
  id: string,
  alg: string,
  status: z.enum(['next', 'current', 'previous']),
  create_time: time,
  activate_time: time.optional(),
  expire_time: time.optional(),
}) satisfies z.ZodType<Api.SigningKey>;

export const branding = z.looseObject({
  name: optional,
  color: optional,
  logo_url: optional,
}) satisfies z.ZodType<Api.Branding>;

export const operator = z.looseObject({
  ...stored,
  name: optional,
  email: optional,
  has_password: z.boolean(),
  has_second_factor: z.boolean(),
  last_login_time: time.optional(),
}) satisfies z.ZodType<Api.Operator>;

export const operatorPolicy = z.looseObject({
  require_second_factor: z.boolean(),
}) satisfies z.ZodType<Api.OperatorPolicy>;

export const error = z.looseObject({
  code: z.int().describe('The gRPC status number'),
  message: string,
  reason: string,
  request_id: string.describe("It is in Postern's log too"),
  details: z.array(z.looseObject({ '@type': string, error_code: string })),
});
