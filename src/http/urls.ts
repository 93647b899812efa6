const LOOPBACK_HOST = /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/;

export function isLoopback(url: URL): boolean {
  return LOOPBACK_HOST.test(url.hostname);
}

/** https, or http that never leaves the machine. */
export function isSecure(url: URL): boolean {
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url));
}

/** Parses an absolute URL, but none that parsers mend or disagree about, and none with a password in it. */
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

export function withoutQuery(url: string): string {
  return url.replace(/\?.*/, '');
}
