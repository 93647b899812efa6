import { Failure, withoutQuery } from '../core/index.js';
import { causeOfFetchError } from '../platform/outbound/fetch-errors.js';

/** The caller never learns the upstream's URL. The hint leaves out the URL's query, which may contain a key. */
export function upstreamFailed(url: string, error: unknown): Failure {
  if (error instanceof Failure) return error;
  // undici has no code of its own for this.
  if ((error as Error).message === 'bad response')
    return invalidUpstreamResponse(
      `${withoutQuery(url)} sent 100 Continue unasked, or an answer that no request was waiting for`,
    );
  return new Failure('upstream_unavailable', 'the MCP server behind the gateway is not available', {
    hint: `${withoutQuery(url)}: ${causeOfFetchError(error, "check the MCP server, and the gateway's upstream_url")}`,
  });
}

export function invalidUpstreamResponse(hint: string): Failure {
  return new Failure(
    'upstream_response_invalid',
    'the MCP server behind the gateway gave an answer that cannot be passed on',
    { hint },
  );
}
