import { excerpt, isLoopback, isSlashRedirect, toggleTrailingSlash, withoutQuery } from '../../core/index.js';
import type { Gateway } from '../../sdk/types.js';
import { type Finding, step } from './findings.js';
import { initialize } from './mcp-server.js';
import { type Answer, probe } from './probe.js';
import { checkListedTools } from './tool-names.js';

/** Interprets the upstream's response to a request without credentials. Postern's host may get a different response. */
function checkAnswer(
  id: string,
  { upstream_url, forward, upstream_header_names }: Gateway,
  answer: Answer | string,
): Finding {
  const { pass, warn, fail } = step('Upstream');
  const correct = `run: postern resources update ${id} --upstream URL`;
  const url = withoutQuery(upstream_url);
  const hasQuery = url !== upstream_url;
  if (typeof answer === 'string') {
    return warn(
      `${url} cannot be reached from this computer: ${answer}`,
      `if Postern runs here too, start the MCP server, or ${correct}`,
    );
  }
  const { status, ok, headers } = answer.response;
  if (status === 401 && forward === 'none' && !upstream_header_names.length && !hasQuery)
    return fail(
      `${url} wants a credential, and the gateway sends none`,
      `give it its key: postern resources update ${id} --upstream-headers-stdin`,
    );
  if (status === 401 || status === 403) return pass(`${url} answers, and refuses a call with no credential`);
  if (!ok && hasQuery)
    return warn(
      `${url} answers ${status} without its query, which is sealed and was not sent`,
      'try it through the gateway: run postern doctor with --login',
    );
  if (status === 404 || status === 405 || (status >= 300 && status < 400)) {
    const location = headers.get('location');
    const said = location ? `redirects to ${excerpt(location)}` : `answers ${status}`;
    return fail(
      `${url} ${said}`,
      `name its Streamable HTTP endpoint, which often ends in /mcp (the older /sse is not served); ${correct}`,
    );
  }
  if (status >= 500) return warn(`${url} answers ${status}`, "see the MCP server's own log");
  if (!ok || isLoopback(new URL(url))) return pass(`${url} answers`);
  return warn(
    `${url} serves this computer with no credential, so whoever can reach it gets round the gateway`,
    'keep it on a private network, or have it check the identity token or a key in upstream_headers',
  );
}

/** Also compares the tool rules with the server's tools, if it lists them without a credential. */
export async function* checkUpstream(id: string, gateway: Gateway): AsyncGenerator<Finding> {
  let url = withoutQuery(gateway.upstream_url);
  // Like the gateway, follow only a redirect that adds or removes a trailing slash.
  let answer = await probe(url, initialize(), 0);
  if (
    typeof answer !== 'string' &&
    isSlashRedirect(url, answer.response.status, answer.response.headers.get('location'))
  ) {
    url = toggleTrailingSlash(url);
    answer = await probe(url, initialize(), 0);
  }
  yield checkAnswer(id, gateway, answer);
  if (typeof answer !== 'string' && answer.response.ok) yield* await checkListedTools(id, gateway, url);
}
