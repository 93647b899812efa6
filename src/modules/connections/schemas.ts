import { z } from 'zod';
import { chosenId, flag } from '../../core/fields.js';
import { invalid, type JsonObject, msg } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { field, presentationOf } from '../../management/field-info.js';
import { idField } from '../../management/shapes.js';
import { isSocial, MICROSOFT_LOGIN, PRESETS, providerAt } from '../../platform/providers/presets.js';
import * as types from './types/index.js';
import type { DraftOf, FieldsOf, LoginType } from './types/login-type.js';
import { normalizeIssuer } from './types/oidc/index.js';
import { commonFields, providerFields } from './types/shared-fields.js';

type Types = typeof types;
export type ConnectionType = keyof Types;

export type Draft<Type extends ConnectionType = ConnectionType> = {
  [Each in Type]: { type: Each } & DraftOf<Types[Each]['fields']>;
}[Type];
export type ConnectionFields<Type extends ConnectionType = ConnectionType> = {
  [Each in Type]: { type: Each } & (Types[Each] extends LoginType<infer Shape extends z.ZodRawShape, infer Discovered>
    ? FieldsOf<Shape, Discovered>
    : never);
}[Type];

/** For code that works on any type. */
export const LOGIN_TYPES = types as unknown as Record<
  ConnectionType,
  LoginType<z.ZodRawShape, object, ConnectionFields>
>;

const type = field(z.enum(Object.keys(types) as ConnectionType[]), 'Type', { isFixed: true });
const allFields: Record<string, z.ZodType> = Object.assign(
  {},
  ...Object.values(LOGIN_TYPES).map(({ fields }) => fields),
);
const typeFields = Object.fromEntries(
  Object.entries(allFields).map(([name, schema]) => {
    const { label = name, ...more } = presentationOf(schema) ?? {};
    const onlyFor = Object.entries(LOGIN_TYPES).flatMap(([each, { fields }]) => (name in fields ? each : []));
    return [name, field(schema, label, { ...more, onlyFor })];
  }),
);

/** Every field of every type, for OpenAPI. `parseConnection` checks which of them a type takes. */
export const connectionSchema = z.strictObject({ type, ...commonFields, ...typeFields }).partial();
const shorthands = z.object({
  id: idField,
  type: type.optional(),
  provider: providerFields.provider,
  tenant: field(chosenId.optional(), 'Directory (tenant) ID', {
    control: 'code',
    help: 'For Entra ID, in place of the issuer.',
  }),
});
export const newConnectionSchema = connectionSchema.extend(shorthands.shape);
export const connectionPatchSchema = newConnectionSchema.extend({
  // This field only confirms a change, and is not stored.
  same_provider: field(flag.optional(), 'This is still the same provider', {
    help: 'Needed to change its address, or the mapping of sub. Set it only if no user’s ID can pass to someone else.',
  }),
});

const isGiven = (value: unknown): boolean => value !== undefined && value !== null && value !== '';

/** Fills in what is known about the provider. `tenant` is short for a Microsoft issuer. */
function withPreset({ tenant: _, ...input }: JsonObject, given: z.output<typeof shorthands>): JsonObject {
  const issuer = given.tenant ? `${MICROSOFT_LOGIN}/${given.tenant}/v2.0` : normalizeIssuer(input.issuer);
  if (given.tenant && isGiven(input.issuer)) throw invalid('tenant', 'and issuer cannot both be set');
  const implied = providerAt(issuer ?? input.authorization_url);
  if (implied === 'microsoft' && given.provider === 'entra')
    throw invalid(
      'tenant',
      "must be your own directory's id; for anyone's Microsoft account, use the provider microsoft",
    );
  const provider = given.provider ?? implied;
  if (!provider) return input;

  const { name, types: allowed, fields } = PRESETS[provider];
  const type = given.type ?? (isGiven(input.idp_metadata_url) || isGiven(input.idp_metadata_xml) ? 'saml' : allowed[0]);
  if (!allowed.includes(type ?? '')) {
    throw invalid('type', `must be ${allowed.join(' or ')} for the provider ${provider}`);
  }
  if (provider === 'entra' && type === 'oidc' && !isGiven(issuer))
    throw invalid('tenant', "is required for Entra ID: the directory's id");
  if (provider === 'microsoft' && flag.safeParse(input.trust_email).data)
    throw invalid(
      'trust_email',
      "cannot be set for the provider microsoft: any tenant's admin can give a user any address",
    );
  const own = Object.entries({ ...input, issuer }).filter(([, value]) => isGiven(value));
  return { name, ...(type === allowed[0] && fields), ...Object.fromEntries(own), type, provider };
}

/** Whether any account at the provider may sign in. */
export function admitsAnyone(draft: Pick<Draft, 'organization_id' | 'allowed_domains' | 'role_scopes'>): boolean {
  return !draft.organization_id && !draft.allowed_domains.length && !draft.role_scopes;
}

/** Strangers can get an account at a social provider, so letting them in must be the operator's own choice. */
function checkLimits(draft: Draft): void {
  if ((draft.type !== 'oidc' && draft.type !== 'oauth2') || !draft.provider || !isSocial(draft)) return;
  const strangers = `anyone with a ${PRESETS[draft.provider].name} account`;
  if (draft.allow_guests)
    throw invalid('allow_guests', `cannot be set for a social login: ${strangers} would be a guest`);
  if (!admitsAnyone(draft) || draft.allow_anyone) return;
  throw invalid(
    'allowed_domains',
    msg`, ${{ field: 'role_scopes' }} or an organization must limit who signs in; if ${strangers} may, set ${{ field: 'allow_anyone' }}`,
  );
}

export function parseConnection(input: JsonObject): Draft {
  const { id: _, ...filled } = withPreset(input, parse(shorthands, input));
  const own = LOGIN_TYPES[parse(z.object({ type }), filled).type].fields;
  const draft = parse(z.strictObject({ type, ...commonFields, ...own }), filled) as Draft;
  checkLimits(draft);
  return draft;
}
