import type { JsonObject } from '../../../core/index.js';
import {
  excerpt,
  Failure,
  isSecure,
  parseStrictUrl,
  shortened,
  splitList,
  withoutUnprintable,
} from '../../../core/index.js';
import type { AuthMethod, ClientFields } from '../../../modules/clients/clients.js';
import { usablePublicKeys } from '../../../modules/clients/public-keys.js';
import { MAX_REDIRECT_URIS, redirectUriError } from '../../../modules/clients/redirect-uris.js';
import type { Resource } from '../../../modules/resources/resources.js';
import { AUTH_METHODS, JWT_BEARER, USER_GRANT_TYPES } from '../supported.js';
import { openidScopesIn, scopesAskedOf } from './scopes.js';

// The rule: register whatever can be made safe. Drop what we don't know or offer, fill in what is
// missing, and refuse only when nothing usable is left.

const MAX_SCOPES = 200;

function strings(value: unknown): string[] {
  return [value].flat().filter((entry): entry is string => typeof entry === 'string' && entry !== '');
}

function label(value: unknown): string | undefined {
  const printable = withoutUnprintable(strings(value)[0] ?? '');
  return shortened(printable.replace(/\s+/g, ' ').trim()) || undefined;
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
  const safe = uris.filter((uri) => !redirectUriError(uri));
  if (safe.length) return safe;
  const [first] = uris;
  throw new Failure(
    'invalid_redirect_uri',
    first
      ? `redirect_uris: ${excerpt(first)} ${redirectUriError(first)}; use https, http on localhost, or an app's own scheme`
      : 'redirect_uris is required: a list of at least one URI',
  );
}

/** Some clients send a list as one string, or in capitals. */
function words(value: unknown): string[] {
  return splitList(strings(value).join(' ').toLowerCase());
}

function checkWantsCode(input: JsonObject): void {
  const [grants, responses] = [words(input.grant_types), words(input.response_types)];
  if (grants.some((grant) => USER_GRANT_TYPES.includes(grant))) return;
  if (!grants.length && (!responses.length || responses.includes('code'))) return;
  const member = grants.length ? 'grant_types' : 'response_types';
  throw new Failure(
    'invalid_client_metadata',
    `${member}: a self-registered client can use only the response type code, with ${USER_GRANT_TYPES.join(' and ')}`,
  );
}

/** The client's preferred method first, then its list from OpenID Connect RP Metadata Choices. */
export function methodsNamed(input: JsonObject): string[] {
  return [...words(input.token_endpoint_auth_method), ...words(input.token_endpoint_auth_methods_supported)];
}

function keysOf(input: JsonObject): Pick<ClientFields, 'jwks' | 'jwks_uri'> | undefined {
  const keys = usablePublicKeys(input.jwks, 10);
  if (keys.length) return { jwks: { keys } };
  const uri = link(input.jwks_uri);
  return uri && /^https:/i.test(uri) ? { jwks_uri: uri } : undefined;
}

function authentication(input: JsonObject, fallback: AuthMethod): Partial<ClientFields> {
  const keys = keysOf(input);
  const named = methodsNamed(input).flatMap((name) => AUTH_METHODS.filter((known) => known === name));
  const usable = named.filter((method) => keys || method !== 'private_key_jwt');
  const [method = fallback] = usable.length ? usable : named;
  if (method === 'private_key_jwt' && !keys) {
    throw new Failure(
      'invalid_client_metadata',
      'private_key_jwt needs a public signing key in jwks, or an https jwks_uri',
    );
  }
  if (method !== 'none' && method !== 'private_key_jwt') return { token_endpoint_auth_method: method };
  // A client that lists both methods may omit the assertion. An assertion that it does send is always verified.
  const signs = method === 'private_key_jwt' || usable.includes('private_key_jwt');
  return { token_endpoint_auth_method: method, public: usable.includes('none'), ...(signs && keys) };
}

function about(input: JsonObject): ClientFields['about'] {
  const contacts = strings(input.contacts)
    .slice(0, 10)
    .flatMap((contact) => label(contact) ?? []);
  const members = [
    ...['client_uri', 'logo_uri', 'tos_uri', 'policy_uri'].map((name) => [name, link(input[name])]),
    ...['software_id', 'software_version'].map((name) => [name, label(input[name])]),
    ['contacts', contacts.length ? contacts : undefined],
    ['grant_types', words(input.grant_types).includes(JWT_BEARER) ? [JWT_BEARER] : undefined],
  ];
  return Object.fromEntries(members.filter(([, value]) => value));
}

/** RFC 7591 metadata, as far as we register it. RFC 7591 §2 makes Basic the method when none is named. */
export function readRegistration(
  input: JsonObject,
  resource: Resource | undefined,
  fallback: AuthMethod = 'client_secret_basic',
): ClientFields {
  checkWantsCode(input);
  const scope = strings(input.scope).join(' ');
  if (scope.trim().split(/\s+/).length > MAX_SCOPES) {
    throw new Failure('invalid_client_metadata', `scope may name at most ${MAX_SCOPES} scopes`);
  }
  return {
    name: label(input.client_name),
    redirect_uris: redirectUris(input.redirect_uris ?? input.redirect_uri),
    // Used only in the response. The resource and the user decide which scopes a client gets.
    scopes: [...new Set([...(resource ? scopesAskedOf(resource, scope) : []), ...openidScopesIn(scope)])],
    ...authentication(input, fallback),
    about: about(input),
  };
}
