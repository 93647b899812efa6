import { excerpt, Failure, isSecure, withoutQuery } from '../../core/index.js';
import { readAtMost } from '../http/index.js';
import { causeOfFetchError } from '../outbound/fetch-errors.js';

const TIMEOUT = 8000;
export const MAX_BYTES = 1024 * 1024;

export interface Answer {
  status: number;
  headers: Headers;
  bytes: Buffer;
}

/** The provider answers, but has no such document at that URL. */
export class MissingDocument extends Failure {}

function unavailable(url: string, cause: string, Kind = Failure): Failure {
  return new Kind('provider_unavailable', `the identity provider at ${new URL(url).host} is not available: ${cause}`, {
    hint: `check the provider's status, and that Postern's computer can reach ${excerpt(withoutQuery(url))}`,
  });
}

/** The operator configured this URL, so a private address is allowed. The request has time and size limits. */
export async function fetchFromProvider(url: string, init: RequestInit = {}, timeout = TIMEOUT): Promise<Answer> {
  if (!isSecure(new URL(url))) throw unavailable(url, 'it does not use https');
  const headers = new Headers(init.headers);
  // GitHub refuses a request without a User-Agent.
  headers.set('User-Agent', 'Postern');
  let response: Response;
  let bytes: Buffer | undefined;
  try {
    // A redirect would carry our secret, or the user's token, to wherever it points.
    response = await fetch(url, { ...init, headers, redirect: 'manual', signal: AbortSignal.timeout(timeout) });
    bytes = await readAtMost(response.body, MAX_BYTES);
  } catch (error) {
    throw unavailable(url, causeOfFetchError(error));
  }
  if (!bytes) throw unavailable(url, 'its answer is larger than 1 MiB');
  const { status } = response;
  if (status >= 500 || status === 429) throw unavailable(url, `it answered ${status}`);
  return { status, headers: response.headers, bytes };
}

export function fetchAsUser(url: string, accessToken: string, accept = 'application/json'): Promise<Answer> {
  return fetchFromProvider(url, { headers: { Authorization: `Bearer ${accessToken}`, Accept: accept } });
}

/** A public document, such as metadata. No secret goes with the request, so redirects are followed. */
export async function fetchDocument(url: string, redirects = 3): Promise<Buffer> {
  const { status, headers, bytes } = await fetchFromProvider(url);
  const location = headers.get('location');
  if (status === 200) return bytes;
  if (location && redirects && URL.canParse(location, url))
    return fetchDocument(new URL(location, url).href, redirects - 1);
  throw unavailable(
    url,
    `${new URL(url).pathname} answered ${status}`,
    status >= 400 && status < 500 ? MissingDocument : Failure,
  );
}

export function invalidResponse(cause: string, hint?: string): Failure {
  return new Failure('provider_response_invalid', `the provider's answer was refused: ${cause}`, { hint });
}
