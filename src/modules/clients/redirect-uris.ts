import { excerpt, isLoopback, isSecure, parseStrictUrl, withoutQuery } from '../../core/index.js';

export const MAX_REDIRECT_URIS = 50;
const MAX_LENGTH = 2000;

// Schemes that a browser executes, reads locally or sends unencrypted. No app can own such a scheme.
const BROWSER_SCHEMES =
  /^(javascript|vbscript|data|blob|file|filesystem|about|view-source|jar|resource|chrome|intent|ftp|wss?|mailto|tel|sms):$/;

// Schemes that contact a network host or open a URL in a browser, while the consent page would say "an app".
const RELAYING_SCHEMES =
  /^(.+-https?|(microsoft-edge|googlechromes?|firefox|opera|brave)(-.+)?|smb|cifs|nfs|afp|s?ftps?|tftp|(web)?davs?|webcals?|ldaps?|gopher|telnet|ssh|rtsp):$/;

// RFC 6749 §3.1 forbids repeated parameters, and a client might read the first value in place of Postern's.
const ANSWER_PARAMS = ['code', 'state', 'iss', 'error', 'error_description'];

/** Stored in place of `<issuer>` + EMBED_PATH, because the public URL may change. */
export const EMBED_CALLBACK = 'postern:embed-callback';
export const EMBED_PATH = '/embed/postern-callback';

/** Used when an organization's provider authorized the client without a browser. Nobody can register this value. */
export const NO_REDIRECT = '';

export type RedirectKind = 'https' | 'loopback' | 'app';

/** Why a URI can never be registered, or undefined if it can. */
export function redirectUriError(uri: string): string | undefined {
  const url = parseStrictUrl(uri);
  if (!url) return 'is not an absolute URI without spaces or a password';
  if (uri.length > MAX_LENGTH) return `is longer than ${MAX_LENGTH} characters`;
  if (uri.includes('#')) return 'has a fragment';
  if (uri === EMBED_CALLBACK || url.pathname.includes(EMBED_PATH)) return "is the callback of Postern's own embed.js";
  if (BROWSER_SCHEMES.test(url.protocol) || RELAYING_SCHEMES.test(url.protocol))
    return `uses the scheme ${url.protocol}`;
  if (redirectKind(uri) === 'app' && /https?(:|%3a)/i.test(uri.slice(url.protocol.length)))
    return "wraps a web address in an app's scheme";
  const taken = ANSWER_PARAMS.find((name) => url.searchParams.has(name));
  if (taken) return `has ${taken} in its query, which the answer needs for itself`;
  if (url.protocol === 'http:' && !isSecure(url)) return 'uses http on a host other than localhost';
  // "localhost:8080/cb" parses as the scheme "localhost".
  if (/^[^:]+:\d+(\/|$)/.test(uri)) return 'has no scheme';
  return undefined;
}

export function redirectKind(uri: string): RedirectKind {
  const url = new URL(uri);
  if (!/^https?:$/.test(url.protocol)) return 'app';
  return isLoopback(url) ? 'loopback' : 'https';
}

/** RFC 8252 §7.3: a native app picks its port at run time. */
export function withoutLoopbackPort(uri: string): string {
  // URL libraries and browsers add a slash after a bare host, so add the slash here too.
  return uri.replace(/^(http:\/\/(?:localhost|127\.0\.0\.1|\[::1\]))(?::\d{1,5})?(?:\/|$|(?=\?))/, '$1/');
}

/** The comparison is exact, except for the port of an http loopback URI. */
export function isRegisteredRedirect(registered: readonly string[], uri: string): boolean {
  if (uri === EMBED_CALLBACK) return registered.includes(uri);
  const wanted = withoutLoopbackPort(uri);
  return !redirectUriError(uri) && registered.some((candidate) => withoutLoopbackPort(candidate) === wanted);
}

export function storedRedirect(issuer: string, uri: string): string {
  return uri === issuer + EMBED_PATH ? EMBED_CALLBACK : uri;
}

export function publicRedirect(issuer: string, uri: string): string {
  return uri === EMBED_CALLBACK ? issuer + EMBED_PATH : uri;
}

/** The destination of a redirect, in a form that a user can check. A look-alike host is shown as Punycode. */
export function destinationOf(uri: string): string {
  if (uri === EMBED_CALLBACK) return 'the app';
  if (uri === NO_REDIRECT) return 'Authorized by the organization';
  const url = new URL(uri);
  return redirectKind(uri) === 'app' ? `${url.protocol}${url.host && `//${url.host}`}` : url.host;
}

const COMMON_DIFFERENCES: [difference: string, normalize: (uri: string) => string][] = [
  ['a trailing slash', (uri) => uri.replace(/\/(?=\?|$)/, '')],
  ['localhost and 127.0.0.1', (uri) => uri.replace(/\/\/(127\.0\.0\.1|\[::1\])/, '//localhost')],
  ['http and https', (uri) => uri.replace(/^https:/, 'http:')],
  ['the port', (uri) => uri.replace(/^([^/]+\/\/[^/]+):\d+/, '$1')],
  ['the query', withoutQuery],
  ['letter case', (uri) => uri.toLowerCase()],
];

/** Shows a refused URI next to the registered URIs, and names the difference if it is easy to overlook. */
export function describeUriMismatch(given: string, expected: readonly string[]): string {
  const sent = excerpt(given, MAX_LENGTH);
  const [difference] =
    COMMON_DIFFERENCES.find(([, normalize]) => expected.some((uri) => normalize(uri) === normalize(sent))) ??
    COMMON_DIFFERENCES.find(([, normalize]) =>
      expected.some((uri) => normalize(withoutLoopbackPort(uri)) === normalize(withoutLoopbackPort(sent))),
    ) ??
    [];
  const both = `sent ${excerpt(sent, 400)} | expected ${excerpt(expected.join(' or '), 600) || 'none'}`;
  return difference ? `${both} | the difference is ${difference}` : both;
}
