import { z } from 'zod';
import { foreignId, text } from '../../core/fields.js';
import { checkJson, Failure, isJsonObject, type JsonObject } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import type { Gateway } from '../../modules/resources/gateway-fields.js';
import type { Identity } from '../../modules/users/identity.js';
import { emailKey } from '../../modules/users/users.js';
import { jsonOf } from '../../platform/http/index.js';

// A host application sends a hint about who is signed in to it. Anyone can forge a hint, so it can only deny access.

const hintSchema = z.object({
  subject: foreignId.optional(),
  email: text(320).optional(),
  organizationId: foreignId.optional(),
  displayName: z
    .string()
    .overwrite((name) => name.slice(0, 200).toWellFormed())
    .optional()
    .catch(undefined),
});

export type UserHint = z.output<typeof hintSchema>;

/** Who a token is for, as their connection reported it. */
export interface Account {
  identity: Identity;
  userId?: string;
  organizationId?: string;
}

const MISSPELLINGS = {
  subject: /^sub(ject)?$/i,
  email: /^e[-_]?mail$/i,
  organizationId: /^(oid|org(ani[sz]ation)?[-_]?(id)?)$/i,
};

/** Unknown members are ignored, so a misspelled member would silently turn its check off. */
function checkSpelling(json: JsonObject): void {
  for (const [name, pattern] of Object.entries(MISSPELLINGS)) {
    const given = !(name in json) && Object.keys(json).find((key) => pattern.test(key));
    if (given) throw new Error(`${given} must be named ${name}`);
  }
}

/** A malformed hint is an error. Treating it as absent would skip the check. */
function readHint(name: string, form: string, bytes: Buffer): UserHint {
  try {
    const json = jsonOf(bytes);
    if (!isJsonObject(json)) throw new Error(`it must be ${form}, with subject or email`);
    checkJson(json);
    checkSpelling(json);
    return parse(hintSchema, json);
  } catch (error) {
    throw new Failure('not_comparable', `${name} cannot be read: ${(error as Error).message}`, {
      status: 400,
      error: 'invalid_request',
      hint: 'the host application must correct what the message names; embed.js writes it correctly',
    });
  }
}

export function readHintParameter(value: string | undefined): UserHint | undefined {
  return value === undefined ? undefined : readHint('user_identity', 'a JSON object', Buffer.from(value));
}

export function readHintHeader(value: string | undefined): UserHint | undefined {
  if (value === undefined) return undefined;
  // Node's decoder skips invalid characters, such as the comma that joins two headers.
  const bytes = Buffer.from(/^[\w+/-]+={0,2}$/.test(value) ? value : '', 'base64url');
  return readHint('Postern-User-Identity', 'a JSON object in base64url', bytes);
}

function notComparable(cause: string, hint?: string): Failure {
  return new Failure('not_comparable', `it cannot be told whether this is the app's user: ${cause}`, { hint });
}

function isSameAddress({ email }: UserHint, { profile }: Identity, matchBy: Gateway['match_by']): boolean {
  if (email === undefined)
    throw notComparable(`the app gave no ${matchBy === 'email' ? '' : 'subject or '}email address`);
  if (profile.email && profile.email_verified) return emailKey(email) === emailKey(profile.email);
  throw notComparable(
    'this account has no verified email address',
    "have the provider send email_verified, or set the connection's trust_email; or match by subject",
  );
}

/** `account` is undefined for a machine client. The messages quote nobody's id or address, since they become events. */
export function checkSameUser(hint: UserHint | undefined, account: Account | undefined, gateway?: Gateway): void {
  if (!hint) return;
  if (!account) throw notComparable("this is a machine client's token, which has no user");
  const { identity, userId, organizationId } = account;
  const matchBy = gateway?.match_by ?? 'subject';

  if (matchBy === 'subject' && hint.subject !== undefined) {
    // The app knows the user by the provider's id, or by the id that its own backend gave.
    const isPosternId = identity.externalSub !== undefined && identity.sub === userId;
    if (hint.subject !== identity.externalSub && (isPosternId || hint.subject !== identity.sub))
      throw new Failure('different_user', 'this account is not the one that is signed in to the app');
  } else if (!isSameAddress(hint, identity, matchBy)) {
    throw new Failure(
      'different_user',
      'this account has another email address than the one that is signed in to the app',
      { hint: 'the user must switch account' },
    );
  }

  const own = [identity.organization?.externalId, organizationId];
  if (hint.organizationId !== undefined && !own.includes(hint.organizationId)) {
    const which = organizationId || identity.memberships ? 'another organization than' : 'no organization, unlike';
    throw new Failure('organization_mismatch', `this account is in ${which} the one that is signed in to the app`);
  }
}
