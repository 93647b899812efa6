import { isJsonObject, type JsonObject } from '../../core/index.js';
import { jsonOf, readAtMost } from '../../platform/http/index.js';
import { causeOfFetchError } from '../../platform/outbound/fetch-errors.js';

const TIMEOUT = 10_000;
const MAX_BYTES = 1024 * 1024;
const MAX_REDIRECTS = 3;

export interface Answer {
  /** The final URL, after any redirects. */
  url: string;
  response: Response;
  /** The body, if the body is a JSON object. */
  json?: JsonObject;
}

async function readJsonObject({ body, headers }: Response): Promise<JsonObject | undefined> {
  if (!body || headers.get('content-type')?.includes('event-stream')) return void (await body?.cancel());
  const bytes = await readAtMost(body, MAX_BYTES);
  const value = bytes && jsonOf(bytes);
  return isJsonObject(value) ? value : undefined;
}

/** Sends a request, and follows same-origin redirects that keep the method. Returns the cause as a string on failure. */
export async function probe(url: string, init: RequestInit = {}, redirects = MAX_REDIRECTS): Promise<Answer | string> {
  try {
    const response = await fetch(url, { ...init, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT) });
    const json = await readJsonObject(response);
    const next = new URL(response.headers.get('location') ?? '', url);
    const statuses = init.method === 'POST' ? [307, 308] : [301, 302, 303, 307, 308];
    const follows = redirects > 0 && statuses.includes(response.status) && next.origin === new URL(url).origin;
    return follows ? await probe(next.href, init, redirects - 1) : { url, response, json };
  } catch (error) {
    return causeOfFetchError(error);
  }
}

export function stringsIn(value: unknown): string[] {
  return Array.isArray(value) ? value.filter((entry) => typeof entry === 'string') : [];
}

export function isWebUrl(value: unknown): value is string {
  return typeof value === 'string' && /^https?:\/\//i.test(value) && URL.canParse(value);
}
