import { z } from 'zod';
import { chosenId, flag, integer, MAX_TOKEN_LIFETIME, scopeName, secureUrl, setOf, text } from '../../core/fields.js';
import { customClaims } from './custom-claims.js';
import { usablePublicKey } from './public-keys.js';
import { MAX_REDIRECT_URIS, redirectUriFault } from './redirect-uris.js';
import { chosenSecret } from './secrets.js';

const publicKey = z
  .record(z.string(), z.unknown())
  .refine((jwk) => !('d' in jwk), { message: 'is a private key; give only its public part', abort: true })
  .refine(usablePublicKey, 'must be a public signing key: RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519')
  .overwrite((jwk) => usablePublicKey(jwk) ?? jwk);

const redirectUri = text(2000).superRefine((uri, ctx) => {
  const fault = redirectUriFault(uri);
  if (fault) ctx.addIssue(fault);
});

const shared = {
  name: text(200),
  description: text(1000).optional(),
  custom_claims: customClaims.default([]),
  jwks: z.object({ keys: z.array(publicKey).min(1).max(10) }).optional(),
  jwks_uri: secureUrl.optional(),
  disabled: flag.default(false),
};
const scopes = setOf(scopeName, 200);
const expiry = integer(1, MAX_TOKEN_LIFETIME);

export const organizationClientSchema = z.strictObject({
  ...shared,
  scopes: scopes.default([]),
  audience: setOf(text(2000), 50).default([]),
  expiry: expiry.default(3600),
});

export const resourceClientSchema = z.strictObject({
  ...shared,
  scopes: scopes.optional(),
  expiry: expiry.optional(),
  redirect_uris: setOf(redirectUri, MAX_REDIRECT_URIS).optional(),
  public: flag.default(false),
  skip_consent: flag.default(false),
});

/** The rest of a self-registered client is its own to say. */
export const selfRegisteredPatchSchema = z.strictObject({ disabled: shared.disabled });

/** For bringing a client along from another system. Its id may be given under either name. */
const imported = { id: chosenId.optional(), client_id: chosenId.optional(), plain_secret: chosenSecret.optional() };
export const newOrganizationClientSchema = organizationClientSchema.extend(imported);
export const newResourceClientSchema = resourceClientSchema.extend(imported);
