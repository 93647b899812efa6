import { z } from 'zod';
import { invalid } from '../../core/failure.js';
import { flag, foreignId, setOf, text } from '../../core/fields.js';
import { EMAIL_ADDRESS, isJsonObject, type JsonObject } from '../../core/index.js';
import { excerpt } from '../../core/text.js';
import { parse, withoutBlanks } from '../../core/validation.js';

const optionalText = (max: number) => z.string().trim().max(max).optional();

const names = z.preprocess((value) => (typeof value === 'string' ? [value] : value), setOf(foreignId, 10_000));

export const emailAddress = text(320).regex(EMAIL_ADDRESS, 'must be an email address');

export const profileSchema = z.object({
  email: emailAddress.optional(),
  email_verified: flag.optional(),
  name: optionalText(500),
  given_name: optionalText(250),
  family_name: optionalText(250),
  preferred_username: optionalText(320),
  picture: optionalText(4000),
  gender: optionalText(100),
  locale: optionalText(100),
  phone_number: z
    .string()
    .overwrite((number) => number.replace(/[\s().-]/g, ''))
    .regex(/^\+[1-9]\d{1,14}$/, 'must be in E.164 form, such as +14155550100')
    .optional(),
  phone_number_verified: flag.optional(),
  roles: names.optional(),
  groups: names.optional(),
  custom_attributes: z.record(z.string(), z.unknown()).optional(),
});

// A string is refused: an empty list joined to "" would count as absent, which allows every scope.
const allowedScopes = setOf(z.string().trim(), 1000);

/** What decides a user's scopes. It can differ between their organizations. */
export const rightsShape = {
  roles: names.optional(),
  groups: names.optional(),
  allowed_scopes: allowedScopes.optional(),
};

const looseName = (key: string): string => key.toLowerCase().replace(/[_-]|s$/g, '');

/** Unknown members are ignored, but a misspelled one is refused, because ignoring it would change the user's access. */
export function misspelledMember(object: JsonObject, known: string[]): string | undefined {
  for (const name of known) {
    const given = !(name in object) && Object.keys(object).find((key) => looseName(key) === looseName(name));
    if (given) return `has ${excerpt(given)}, which must be named ${name}`;
  }
  return undefined;
}

function checkEntry(entry: unknown, ctx: z.RefinementCtx): unknown {
  if (!isJsonObject(entry)) return entry;
  const misspelled = misspelledMember(entry, Object.keys(rightsShape));
  if (misspelled) ctx.addIssue(misspelled);
  return withoutBlanks(entry);
}

const membershipSchema = z.preprocess(
  checkEntry,
  z.object({ external_id: foreignId, name: optionalText(200), ...rightsShape }),
);

/** Unknown members are ignored, so that a backend can post the user object that it already has. */
export const identitySchema = z.object({
  sub: foreignId,
  ...profileSchema.shape,
  email: emailAddress,
  organization_external_id: foreignId.optional(),
  organization_external_name: optionalText(200),
  allowed_scopes: allowedScopes.optional(),
  organizations: z.array(membershipSchema).max(200).optional(),
});

/** What a bridge's backend may post beside the user. 22 characters of base64 hold 128 bits. */
export const verifierSchema = z.object({ verifier: z.string().min(22).max(256).optional() });

/** A user's attributes, without the ids that identify the user. */
export type Profile = z.output<typeof profileSchema> & {
  /** The Google Workspace that manages a Google account: its `hd` claim. */
  hosted_domain?: string;
};

/** A user's rights in one of their organizations. */
export interface Membership {
  externalId: string;
  /** Postern's id of the organization. It is set once the user is attached to a sign-in. */
  organizationId?: string;
  name?: string;
  roles?: string[];
  groups?: string[];
  allowedScopes?: string[];
}

/** Who signed in, as a connection reports it. */
export interface Identity {
  /** The connection's own id for the user. In a grant, this is the token's `sub`. */
  sub: string;
  /** The provider's id for the user, if `sub` has been replaced with Postern's id or by a login hook. */
  externalSub?: string;
  profile: Profile;
  organization?: { externalId?: string; name?: string };
  allowedScopes?: string[];
  /** The organizations that the user has yet to choose from. Until then the identity has no organization and no roles. */
  memberships?: Membership[];
}

/** What a login hook replaces, for one grant. */
export interface Overrides {
  sub?: string;
  profile: Pick<Profile, 'roles' | 'groups' | 'custom_attributes'>;
  allowedScopes?: string[];
}

/** The identity with a login hook's roles, groups, attributes and limit. `recordLogin` sets the `sub`. */
export function withOverrides(identity: Identity, overrides: Overrides | undefined): Identity {
  if (!overrides) return identity;
  return {
    ...identity,
    profile: { ...identity.profile, ...overrides.profile },
    allowedScopes: overrides.allowedScopes,
  };
}

/** `userLimit` is the user's own `allowed_scopes`, which applies in every organization. */
function readMemberships(posted: z.output<typeof membershipSchema>[], userLimit: string[] | undefined): Membership[] {
  return posted.map(({ external_id, name, roles, groups, allowed_scopes }, index) => {
    if (posted.findIndex((other) => other.external_id === external_id) < index)
      throw invalid('organizations', `has the external_id ${excerpt(external_id)} twice`);
    const allowedScopes = allowed_scopes?.filter((scope) => userLimit?.includes(scope) ?? true) ?? userLimit;
    return { externalId: external_id, name: name || undefined, roles, groups, allowedScopes };
  });
}

/** PHP and Lua write an empty map as []. */
export function withoutEmptyAttributes(input: JsonObject): JsonObject {
  const attributes = input.custom_attributes;
  const isEmpty = (Array.isArray(attributes) || isJsonObject(attributes)) && !Object.keys(attributes).length;
  return isEmpty ? { ...input, custom_attributes: undefined } : input;
}

export function parseIdentity(input: JsonObject): Identity {
  const { sub, organization_external_id, organization_external_name, allowed_scopes, organizations, ...profile } =
    parse(identitySchema, withoutEmptyAttributes(input));
  if (organizations?.length && organization_external_id)
    throw invalid('organizations', 'cannot be sent together with organization_external_id');
  if (organizations && !organization_external_id) {
    // A role in one organization must never count in another, so the user's own roles and groups are dropped.
    const user = { sub, profile: { ...profile, roles: undefined, groups: undefined }, allowedScopes: allowed_scopes };
    return organizations.length ? { ...user, memberships: readMemberships(organizations, allowed_scopes) } : user;
  }
  return {
    sub,
    profile,
    organization: organization_external_id
      ? { externalId: organization_external_id, name: organization_external_name || undefined }
      : undefined,
    allowedScopes: allowed_scopes,
  };
}

/** The identity of a user who has chosen this organization. */
export function asMember({ sub, profile }: Identity, membership: Membership): Identity {
  const { externalId, name, roles, groups, allowedScopes } = membership;
  return { sub, profile: { ...profile, roles, groups }, organization: { externalId, name }, allowedScopes };
}

/** One identity for each organization that the user can choose, or else the identity itself. */
export function identitiesOf(identity: Identity): Identity[] {
  return identity.memberships?.map((membership) => asMember(identity, membership)) ?? [identity];
}

export function displayName(profile: Profile): string | undefined {
  return profile.name || [profile.given_name, profile.family_name].filter(Boolean).join(' ') || undefined;
}
