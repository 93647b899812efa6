import { z } from 'zod';
import { chosenId, flag, integer, MAX_TOKEN_LIFETIME, scopeName, secureUrl, setOf, text } from '../../core/fields.js';
import { field } from '../../management/field-info.js';
import { disabledField, idField, reference } from '../../management/shapes.js';
import { customClaims } from './custom-claims.js';
import { usablePublicKey } from './public-keys.js';
import { MAX_REDIRECT_URIS, redirectUriError } from './redirect-uris.js';
import { chosenSecret } from './secrets.js';

const publicKey = z
  .record(z.string(), z.unknown())
  .refine((jwk) => !('d' in jwk), { message: 'is a private key; give only its public part', abort: true })
  .refine(usablePublicKey, 'must be a public signing key: RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519')
  .overwrite((jwk) => usablePublicKey(jwk) ?? jwk);

const redirectUri = text(2000).superRefine((uri, ctx) => {
  const fault = redirectUriError(uri);
  if (fault) ctx.addIssue(fault);
});

export const clientName = field(text(200), 'Name');
export const clientDescription = field(text(1000).optional(), 'Description');
export const importedSecret = field(chosenSecret.optional(), 'Secret', {
  flag: '--secret-stdin',
  control: 'secret',
  help: 'To bring an existing one along.',
});

const shared = {
  name: clientName,
  description: clientDescription,
  custom_claims: field(customClaims.default([]), 'Custom claims', {
    flag: '--claim',
    sides: [
      ['Claim', 'environment'],
      ['Value', 'production'],
    ],
    help: 'They go into each new token.',
  }),
  jwks: field(z.object({ keys: z.array(publicKey).min(1).max(10) }).optional(), 'Public keys', {
    flag: '--public-key',
    control: 'document',
    help: 'For private_key_jwt: a PEM, a JWK or a JWK set.',
  }),
  jwks_uri: field(secureUrl.optional(), 'URL of its public keys', {
    control: 'url',
    help: 'For a client that signs assertions (private_key_jwt). A new one then gets no secret.',
  }),
  disabled: disabledField,
};
const scopes = field(setOf(scopeName, 200), 'Scopes', {
  flag: '--scope',
  control: 'words',
  placeholder: 'deploy:read deploy:write',
});
const expiry = field(integer(1, MAX_TOKEN_LIFETIME), 'Token lifetime', { control: 'duration' });

export const organizationClientSchema = z.strictObject({
  ...shared,
  scopes: scopes.default([]),
  audience: field(setOf(text(2000), 50).default([]), 'Audience', {
    placeholder: 'api.example.com',
    help: 'The APIs that an organization’s client calls. If empty, its own ID.',
  }),
  expiry: expiry.default(3600),
});

export const resourceClientSchema = z.strictObject({
  ...shared,
  scopes: scopes.optional(),
  expiry: expiry.optional(),
  redirect_uris: field(setOf(redirectUri, MAX_REDIRECT_URIS).optional(), 'Redirect URIs', {
    flag: '--redirect-uri',
    placeholder: 'http://localhost/callback',
    help: 'They make a resource’s client one that users sign in to.',
  }),
  public: field(flag.default(false), 'It cannot keep a secret', {
    isFixed: true,
    help: 'As with a desktop, mobile or browser app.',
  }),
  skip_consent: field(flag.default(false), 'Do not ask users for consent', {
    help: 'Only for an app of your own, and only with an https redirect.',
  }),
});

/** A self-registered client decides its other fields itself. */
export const selfRegisteredPatchSchema = z.strictObject({ disabled: disabledField });

/** For importing a client from another system. The id may be given as `id` or as `client_id`. */
const imported = {
  id: idField,
  client_id: field(chosenId.optional(), 'ID', { flag: false }),
  plain_secret: importedSecret,
};
export const newOrganizationClientSchema = organizationClientSchema.extend(imported);
export const newResourceClientSchema = resourceClientSchema.extend(imported);

/** Every field of both kinds of client. */
export const anyClientSchema = resourceClientSchema.extend(organizationClientSchema.shape);
export const anyNewClientSchema = z.strictObject({
  organization_id: reference('organization'),
  resource_id: reference('resource'),
  ...anyClientSchema.shape,
  ...imported,
});
