import { z } from 'zod';
import {
  chosenId,
  DAY,
  flag,
  foreignId,
  integer,
  invalid,
  parse,
  scalarText,
  scopeName,
  secureUrl,
  setOf,
  text,
} from '../../core/fields.js';
import type { JsonObject } from '../../platform/http/input.js';
import { MAPPED_FIELDS } from '../../platform/providers/mapping.js';
import { isSocial, MICROSOFT_LOGIN, PRESETS, PROVIDERS, providerAt } from '../../platform/providers/presets.js';
import { MAX_BYTES } from '../../platform/providers/requests.js';
import { domainName } from '../domains/domains.js';

const loginUrl = secureUrl.refine(
  (url) => !['state', 'login_request_id'].some((name) => new URL(url).searchParams.has(name)),
  'must not have its own state or login_request_id parameter: Postern adds those',
);

/** People paste the discovery document's URL, or a bare host. */
function normalizeIssuer(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  return value
    .trim()
    .replace(/\/\.well-known\/openid-configuration\/?$/, '')
    .replace(/^[\w-]+(\.[\w-]+)*\.[a-z]+(\/|$)/i, 'https://$&');
}

const issuer = z.preprocess(
  normalizeIssuer,
  secureUrl.refine(
    (url) => !/[?#]/.test(url),
    "must have no query or fragment; if the URL of the provider's OpenID configuration has one, give that as discovery_url",
  ),
);

const common = {
  name: text(200),
  organization_id: text(128).optional(),
  default: flag.optional(),
  max_grant_age: integer(0, 3650 * DAY).optional(),
  allowed_domains: setOf(domainName, 200).default([]),
  role_scopes: z.record(text(255), setOf(scopeName, 200)).optional(),
  disabled: flag.default(false),
};

const external = {
  provider: z.enum(PROVIDERS).optional(),
  claim_mapping: z
    .strictObject(Object.fromEntries(MAPPED_FIELDS.map((field) => [field, text(500).optional()])))
    .default({}),
  organization_claim: text(500).optional(),
  trust_email: flag.optional(),
  allow_guests: flag.optional(),
};

const OWN_PARAMS =
  /^(client_id|client_secret|redirect_uri|response_type|scope|state|nonce|code_challenge.*|request|request_uri)$/;

const oauthClient = {
  ...external,
  authorization_params: z
    .record(
      text(100).refine((name) => !OWN_PARAMS.test(name), 'is a parameter that Postern sets itself'),
      scalarText(2000),
    )
    .refine(({ response_mode = 'query' }) => ['query', 'form_post'].includes(response_mode), {
      path: ['response_mode'],
      message: 'must be query or form_post',
    })
    .optional(),
  allow_anyone: flag.optional(),
  client_id: text(1000),
  client_secret: text(4000).optional(),
  token_endpoint_auth_method: z.enum(['client_secret_basic', 'client_secret_post']).optional(),
  scopes: z
    .preprocess(
      (value) => (typeof value === 'string' ? value.split(/\s+/).filter(Boolean) : value),
      setOf(scopeName, 200),
    )
    .optional(),
};

const OWN_FIELDS = {
  bridge: { login_url: loginUrl, require_verifier: flag.optional() },
  password: {},
  oidc: { ...oauthClient, issuer, discovery_url: secureUrl.optional(), id_jag_tenant: foreignId.optional() },
  oauth2: {
    ...oauthClient,
    authorization_url: secureUrl,
    token_url: secureUrl,
    userinfo_url: secureUrl,
    revocation_url: secureUrl.optional(),
  },
  saml: { ...external, idp_metadata_url: secureUrl.optional(), idp_metadata_xml: z.string().max(MAX_BYTES).optional() },
};

export type ConnectionType = keyof typeof OWN_FIELDS;
const type = z.enum(['bridge', 'password', 'oidc', 'oauth2', 'saml']);

type Common = z.output<z.ZodObject<typeof common>>;
export type Draft<Type extends ConnectionType = ConnectionType> = {
  [Each in Type]: { type: Each } & Common &
    (Each extends 'password' ? unknown : z.output<z.ZodObject<(typeof OWN_FIELDS)[Each]>>);
}[Type];

/** Every field of every type, for OpenAPI. Which of them a type takes is checked by `parseConnection`. */
export const connectionSchema = z
  .strictObject({ type, ...common, ...OWN_FIELDS.bridge, ...OWN_FIELDS.oidc, ...OWN_FIELDS.oauth2, ...OWN_FIELDS.saml })
  .partial();
const shorthands = z.object({
  id: chosenId.optional(),
  type: type.optional(),
  provider: external.provider,
  tenant: chosenId.optional(),
});
export const newConnectionSchema = connectionSchema.extend(shorthands.shape);
/** `same_provider` is not stored. It confirms one change of the provider's address, or of the source of its subjects. */
export const connectionPatchSchema = newConnectionSchema.extend({ same_provider: flag.optional() });

const isGiven = (value: unknown): boolean => value !== undefined && value !== null && value !== '';

/** Fills in what is known about the provider. `tenant` is short for a Microsoft issuer. */
function withPreset({ tenant: _, ...input }: JsonObject, given: z.output<typeof shorthands>): JsonObject {
  const issuer = given.tenant ? `${MICROSOFT_LOGIN}/${given.tenant}/v2.0` : normalizeIssuer(input.issuer);
  if (given.tenant && isGiven(input.issuer)) throw invalid('tenant and issuer cannot both be set');
  const implied = providerAt(issuer ?? input.authorization_url);
  if (implied === 'microsoft' && given.provider === 'entra')
    throw invalid("tenant must be your own directory's id; for anyone's Microsoft account, use the provider microsoft");
  const provider = given.provider ?? implied;
  if (!provider) return input;

  const { name, types, fields } = PRESETS[provider];
  const type = given.type ?? (isGiven(input.idp_metadata_url) || isGiven(input.idp_metadata_xml) ? 'saml' : types[0]);
  if (!types.includes(type ?? '')) {
    throw invalid(`type must be ${types.join(' or ')} for the provider ${provider}`);
  }
  if (provider === 'entra' && type === 'oidc' && !isGiven(issuer))
    throw invalid("tenant is required for Entra ID: the directory's id");
  if (provider === 'microsoft' && flag.safeParse(input.trust_email).data)
    throw invalid(
      "trust_email cannot be set for the provider microsoft: any tenant's admin can give a user any address",
    );
  const own = Object.entries({ ...input, issuer }).filter(([, value]) => isGiven(value));
  return { name, ...(type === types[0] && fields), ...Object.fromEntries(own), type, provider };
}

/** Whether any account at the provider may sign in. */
export function admitsAnyone(draft: Pick<Draft, 'organization_id' | 'allowed_domains' | 'role_scopes'>): boolean {
  return !draft.organization_id && !draft.allowed_domains.length && !draft.role_scopes;
}

/** Strangers can get an account at a social provider, so letting them in must be the operator's own choice. */
function checkLimits(draft: Draft): void {
  if ((draft.type !== 'oidc' && draft.type !== 'oauth2') || !draft.provider || !isSocial(draft)) return;
  const strangers = `anyone with a ${PRESETS[draft.provider].name} account`;
  if (draft.allow_guests) throw invalid(`allow_guests cannot be set for a social login: ${strangers} would be a guest`);
  if (!admitsAnyone(draft) || draft.allow_anyone) return;
  throw invalid(
    `allowed_domains, role_scopes or an organization must limit who signs in; if ${strangers} may, set allow_anyone`,
  );
}

export function parseConnection(input: JsonObject): { chosenId?: string; draft: Draft } {
  const given = parse(shorthands, input);
  const { id: _, ...filled } = withPreset(input, given);
  const own = OWN_FIELDS[parse(z.object({ type }), filled).type];
  const draft = parse(z.strictObject({ type, ...common, ...own }), filled) as Draft;
  checkLimits(draft);
  return { chosenId: given.id, draft };
}
