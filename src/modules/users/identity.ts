import { z } from 'zod';
import { flag, foreignId, setOf, text } from '../../core/fields.js';
import { EMAIL_ADDRESS, isJsonObject, type JsonObject } from '../../core/index.js';
import { parse } from '../../core/validation.js';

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

/** Unknown members are ignored, so that a backend can post the user object that it already has. */
export const identitySchema = z.object({
  sub: foreignId,
  ...profileSchema.shape,
  email: emailAddress,
  organization_external_id: foreignId.optional(),
  organization_external_name: optionalText(200),
  // A string is refused: an empty list joined to "" would count as absent, which allows every scope.
  allowed_scopes: setOf(z.string().trim(), 1000).optional(),
});

/** What a bridge's backend may post beside the user. 22 characters of base64 hold 128 bits. */
export const verifierSchema = z.object({ verifier: z.string().min(22).max(256).optional() });

/** A user's attributes, without the ids that identify the user. */
export type Profile = z.output<typeof profileSchema> & {
  /** The Google Workspace that manages a Google account: its `hd` claim. */
  hosted_domain?: string;
};

/** Who signed in, as a connection reports it. */
export interface Identity {
  /** The connection's own id for the user. In a grant, this is the token's `sub`. */
  sub: string;
  /** The provider's id for the user, if `sub` has been replaced with Postern's id. */
  externalSub?: string;
  profile: Profile;
  organization?: { externalId?: string; name?: string };
  allowedScopes?: string[];
}

export function parseIdentity(input: JsonObject): Identity {
  // PHP and Lua write an empty map as [].
  const attributes = input.custom_attributes;
  const isEmpty = (Array.isArray(attributes) || isJsonObject(attributes)) && !Object.keys(attributes).length;
  const { sub, organization_external_id, organization_external_name, allowed_scopes, ...profile } = parse(
    identitySchema,
    isEmpty ? { ...input, custom_attributes: undefined } : input,
  );
  return {
    sub,
    profile,
    organization: organization_external_id
      ? { externalId: organization_external_id, name: organization_external_name || undefined }
      : undefined,
    allowedScopes: allowed_scopes,
  };
}

export function displayName(profile: Profile): string | undefined {
  return profile.name || [profile.given_name, profile.family_name].filter(Boolean).join(' ') || undefined;
}
