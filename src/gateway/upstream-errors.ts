import { Failure, withoutQuery } from '../core/index.js';
import { causeOfFetchError } from '../platform/outbound/fetch-errors.js';

/** The caller never learns the upstream's URL. The hint leaves out the URL's query, which may contain a key. */
export function upstreamFailed(url: string, error: unknown): Failure {
  if (error instanceof Failure) return error;
  return new Failure('upstream_unavailable', 'the MCP server behind the gateway is not available', {
    hint: `${withoutQuery(url)}: ${causeOfFetchError(error)}; start it, or correct the gateway's upstream_url`,
  });
}

export function invalidUpstreamResponse(hint: string): Failure {
  return new Failure(
    'upstream_response_invalid',
    'the MCP server behind the gateway gave an answer that cannot be passed on',
    { hint },
  );
}
