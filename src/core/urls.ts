const LOOPBACK_HOST = /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/;

export function isLoopback(url: URL): boolean {
  return LOOPBACK_HOST.test(url.hostname);
}

/** https, or http that never leaves the machine. */
export function isSecure(url: URL): boolean {
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url));
}

/** Adds a missing scheme to a pasted URL: http for a loopback host, and https for any other host. */
export function withScheme(text: string): string {
  // A single word is not treated as a host, and neither is a mistyped scheme.
  const isBare = /^(localhost|[^\s/:]+\.[^\s/:]+|\[[\da-f:]+\])(:\d+)?(\/|$)|^[\w-]+:\d+(\/|$)/i.test(text);
  if (!isBare || !URL.canParse(`http://${text}`)) return text;
  return `${isLoopback(new URL(`http://${text}`)) ? 'http' : 'https'}://${text}`;
}

/** Parses an absolute URL. Rejects URLs with credentials, and URLs that parsers repair or read differently. */
export function parseStrictUrl(text: string): URL | undefined {
  if (/[\s\\\p{Cc}\p{Cf}]/u.test(text) || !URL.canParse(text)) return undefined;
  const url = new URL(text);
  if (url.username || url.password) return undefined;
  return /^https?:$/.test(url.protocol) && !/^https?:\/\/[^/]/i.test(text) ? undefined : url;
}

/** Adds parameters, leaving the URL's own query as it was written. */
export function withParams(address: string, params: Record<string, string | undefined>): string {
  const url = new URL(address);
  const added = Object.entries(params).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
  );
  url.search = [url.search.slice(1), ...added].filter(Boolean).join('&');
  return url.href;
}

/** Adds the trailing slash if the URL has none, and removes the slash otherwise. */
export function toggleTrailingSlash(address: string): string {
  const url = new URL(address);
  url.pathname = url.pathname.endsWith('/') ? url.pathname.slice(0, -1) : `${url.pathname}/`;
  return url.href;
}

/**
 * True for a redirect that only adds or removes the trailing slash. The origin in `location` is ignored, because a
 * server behind a proxy often names its private origin. So follow the redirect with `toggleTrailingSlash`.
 */
export function isSlashRedirect(url: string, status: number | undefined, location: string | null = null): boolean {
  if (![301, 302, 303, 307, 308].includes(status ?? 0) || !location || !URL.canParse(location, url)) return false;
  const [target, expected] = [new URL(location, url), new URL(toggleTrailingSlash(url))];
  const isSameQuery = !target.search || String(target.searchParams) === String(expected.searchParams);
  return target.pathname === expected.pathname && expected.href !== new URL(url).href && isSameQuery;
}

export function withoutQuery(url: string): string {
  return url.replace(/\?.*/, '');
}

/** Leaves out empty parameters. */
export function withQuery(path: string, query: Record<string, string | number | undefined>): string {
  const entries = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return entries.length ? `${path}?${new URLSearchParams(Object.fromEntries(entries))}` : path;
}
