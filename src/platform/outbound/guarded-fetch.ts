import { type LookupAddress, lookup } from 'node:dns';
import { once } from 'node:events';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import CachePolicy from 'http-cache-semantics';
import ipaddr from 'ipaddr.js';
import { jsonOf, readAtMost } from '../http/index.js';

const MAX_BYTES = 64 * 1024;
const TIMEOUT = 5000;
const GLOBAL_IPV6 = ipaddr.IPv6.parseCIDR('2000::/3');

export interface FetchPolicy {
  /** The operator configured this URL, so it may be private, and need not be https. */
  isTrusted: boolean;
  /** Private hosts that an untrusted URL may still name. */
  allowHosts: string[];
}

export interface Fetched {
  json: unknown;
  /** For how many seconds the document may be cached, if its headers say so. */
  maxAge: number | undefined;
}

/** `refused`: our rules forbid the URL. `gone`: the host answered 404 or 410. `failed`: any other, maybe temporary. */
export class FetchError extends Error {
  readonly kind: 'refused' | 'gone' | 'failed';

  constructor(kind: FetchError['kind'], message: string) {
    super(message);
    this.kind = kind;
  }
}

export function isPublicAddress(text: string): boolean {
  if (!isIP(text)) return false;
  const address = ipaddr.process(text);
  return address.range() === 'unicast' && (address.kind() === 'ipv4' || address.match(GLOBAL_IPV6));
}

const notPublic = (host: string): Error =>
  new FetchError('refused', `${host} is not a public address, nor in POSTERN_FETCH_ALLOW_HOSTS`);

/** The socket connects to exactly the addresses that are checked here, which prevents DNS rebinding. */
const publicLookup: LookupFunction = (host, options, callback) => {
  lookup(host, { ...options, all: true }, (error, addresses: LookupAddress[] = []) => {
    const [first] = addresses;
    if (error || !first || !addresses.every(({ address }) => isPublicAddress(address)))
      callback(error ?? notPublic(host), []);
    else if (options.all) callback(null, addresses);
    else callback(null, first.address, first.family);
  });
};

/** Follows RFC 9111 for a shared cache. Returns undefined if the headers give no lifetime. */
function maxAgeOf({ headers }: IncomingMessage): number | undefined {
  if (!headers['cache-control'] && headers.expires === undefined) return undefined;
  // Postern stores no cookies, so a Set-Cookie header must not prevent caching.
  const policy = new CachePolicy(
    { headers: {} },
    { headers: { ...headers, 'set-cookie': undefined } },
    { cacheHeuristic: 0 },
  );
  return Math.max(0, policy.maxAge() - policy.age());
}

async function readJsonAnswer(response: IncomingMessage): Promise<Fetched> {
  const status = response.statusCode ?? 0;
  if (status !== 200) {
    const note = response.headers.location ? ', and redirects are not followed' : '';
    throw new FetchError([404, 410].includes(status) ? 'gone' : 'failed', `it answered ${status}${note}`);
  }
  const bytes = await readAtMost(response, MAX_BYTES);
  if (!bytes) throw new Error('its answer is larger than 64 KiB');
  const json = jsonOf(bytes);
  if (json === undefined) throw new Error('its answer is not JSON');
  return { json, maxAge: maxAgeOf(response) };
}

/** For a URL that a client may have chosen: no redirects, limits on size and time, and public https unless trusted. */
export async function fetchJson(address: string, { isTrusted, allowHosts }: FetchPolicy): Promise<Fetched> {
  const url = new URL(address);
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const mayBePrivate = isTrusted || allowHosts.includes(host);
  if (!isTrusted && url.protocol !== 'https:') throw new FetchError('refused', 'it is not https');
  if (!mayBePrivate && isIP(host) && !isPublicAddress(host)) throw notPublic(host);

  const signal = AbortSignal.timeout(TIMEOUT);
  const request = (url.protocol === 'https:' ? https : http).get(url, {
    // No shared agent: a connection made for a trusted URL must not be reused for another.
    agent: false,
    lookup: mayBePrivate ? undefined : publicLookup,
    // Some hosts refuse a request with no User-Agent.
    headers: { Accept: 'application/json', 'User-Agent': 'Postern' },
    signal,
  });
  // An error after the headers also destroys the response stream, which reports the error.
  request.on('error', () => undefined);
  try {
    // After a 101, the request ends with neither a response nor an error.
    return await readJsonAnswer((await once(request, 'response', { signal }))[0]);
  } catch (error) {
    if (error instanceof FetchError) throw error;
    const { message, code } = error as NodeJS.ErrnoException;
    throw new FetchError('failed', signal.aborted ? 'it did not answer within 5 seconds' : message || String(code));
  } finally {
    request.destroy();
  }
}
