import type { AuthMethod, ClientFields } from '../../directory/clients/clients.js';
import { usablePublicKeys } from '../../directory/clients/public-keys.js';
import { MAX_REDIRECT_URIS, redirectUriFault } from '../../directory/redirect-uris.js';
import type { Resource } from '../../directory/resources.js';
import { Failure } from '../../http/failure.js';
import type { JsonObject } from '../../http/input.js';
import { excerpt, withoutUnprintable } from '../../http/text.js';
import { isSecure, parseStrictUrl } from '../../http/urls.js';
import { AUTH_METHODS, USER_GRANT_TYPES } from '../metadata.js';
import { openidScopesIn, scopesAskedOf } from './scopes.js';

// The rule: register whatever can be made safe. Drop what we don't know or offer, fill in what is
// missing, and refuse only when nothing usable is left.

const MAX_SCOPES = 200;

function strings(value: unknown): string[] {
  return [value].flat().filter((entry): entry is string => typeof entry === 'string' && entry !== '');
}

function label(value: unknown): string | undefined {
  return (
    excerpt(
      withoutUnprintable(strings(value)[0] ?? '')
        .replace(/\s+/g, ' ')
        .trim(),
    ) || undefined
  );
}

function link(value: unknown): string | undefined {
  const [uri = ''] = strings(value);
  const url = parseStrictUrl(uri);
  return url && isSecure(url) && uri.length <= 2000 ? uri : undefined;
}

function redirectUris(value: unknown): string[] {
  const uris = [...new Set(strings(value))];
  if (uris.length > MAX_REDIRECT_URIS) {
    throw new Failure('invalid_redirect_uri', `redirect_uris may have at most ${MAX_REDIRECT_URIS} entries`);
  }
  const safe = uris.filter((uri) => !redirectUriFault(uri));
  if (safe.length) return safe;
  const [first] = uris;
  throw new Failure(
    'invalid_redirect_uri',
    first
      ? `redirect_uris: ${excerpt(first)} ${redirectUriFault(first)}; use https, http on localhost, or an app's own scheme`
      : 'redirect_uris is required: a list of at least one URI',
  );
}

function checkOffered(input: JsonObject, member: string, offered: string[]): void {
  const asked = strings(input[member]);
  if (!asked.length || asked.some((entry) => offered.includes(entry))) return;
  throw new Failure(
    'invalid_client_metadata',
    `${member}: a self-registered client can use only ${offered.join(' and ')}`,
  );
}

function authentication(input: JsonObject, fallback: AuthMethod): Partial<ClientFields> {
  const method = AUTH_METHODS.find((known) => known === input.token_endpoint_auth_method) ?? fallback;
  if (method !== 'private_key_jwt') return { token_endpoint_auth_method: method };
  const keys = usablePublicKeys(input.jwks, 10);
  if (keys.length) return { token_endpoint_auth_method: method, jwks: { keys } };
  throw new Failure(
    'invalid_client_metadata',
    'private_key_jwt needs a public signing key in jwks; the jwks_uri of a self-registered client is not fetched',
  );
}

function about(input: JsonObject): ClientFields['about'] {
  const contacts = strings(input.contacts)
    .slice(0, 10)
    .flatMap((contact) => label(contact) ?? []);
  const members = [
    ...['client_uri', 'logo_uri', 'tos_uri', 'policy_uri'].map((name) => [name, link(input[name])]),
    ...['software_id', 'software_version'].map((name) => [name, label(input[name])]),
    ['contacts', contacts.length ? contacts : undefined],
  ];
  return Object.fromEntries(members.filter(([, value]) => value));
}

/** RFC 7591 metadata, as far as we register it. RFC 7591 §2 makes Basic the method when none is named. */
export function readRegistration(
  input: JsonObject,
  resource: Resource,
  fallback: AuthMethod = 'client_secret_basic',
): ClientFields {
  checkOffered(input, 'grant_types', USER_GRANT_TYPES);
  checkOffered(input, 'response_types', ['code']);
  const scope = strings(input.scope).join(' ');
  if (scope.trim().split(/\s+/).length > MAX_SCOPES) {
    throw new Failure('invalid_client_metadata', `scope may name at most ${MAX_SCOPES} scopes`);
  }
  return {
    name: label(input.client_name),
    redirect_uris: redirectUris(input.redirect_uris),
    // For the answer only: the resource and the user decide what a client gets.
    scopes: [...new Set([...scopesAskedOf(resource, scope), ...openidScopesIn(scope)])],
    ...authentication(input, fallback),
    about: about(input),
  };
}
