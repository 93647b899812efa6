import { excerpt, isLoopback, isSlashRedirect, toggleTrailingSlash, withoutQuery } from '../../core/index.js';
import type { Gateway } from '../../sdk/types.js';
import { type Finding, step } from './findings.js';
import { initialize } from './mcp-server.js';
import { type Answer, probe } from './probe.js';
import type { ServerSetup } from './setup.js';
import { checkListedTools } from './tool-names.js';

/** Interprets the upstream's response to a request without credentials. */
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
    return fail(`${url} cannot be reached: ${answer}`, `start the MCP server, or ${correct}`);
  }
  const { status, ok, headers } = answer.response;
  if (status === 401 && forward === 'none' && !upstream_header_names.length && !hasQuery)
    return fail(
      `${url} wants a credential, and the gateway sends none`,
      `give it its key: postern resources update ${id} --upstream-headers-stdin`,
    );
  if (status === 401 || status === 403) return pass(`${url} answers, and refuses a call with no credential`);
  // A proxy answers so for a server that is down. A working server may answer 500 to a call with no credential.
  if ([502, 503, 504].includes(status))
    return fail(`${url} is down: it answers ${status}`, `start the MCP server, or ${correct}`);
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

/** Like the gateway, this follows only a redirect that adds or removes a trailing slash. */
async function probeUpstream({ upstream_url }: Gateway): Promise<Answer | string> {
  const url = withoutQuery(upstream_url);
  const answer = await probe(url, initialize(), 0);
  const isMoved =
    typeof answer !== 'string' && isSlashRedirect(url, answer.response.status, answer.response.headers.get('location'));
  return isMoved ? probe(toggleTrailingSlash(url), initialize(), 0) : answer;
}

/** The check as Postern's own computer runs it. Postern is meant to reach the upstream without a credential. */
export async function checkUpstreamFromPostern(id: string, gateway: Gateway): Promise<Finding> {
  const answer = await probeUpstream(gateway);
  if (typeof answer === 'string' || !answer.response.ok) return checkAnswer(id, gateway, answer);
  return step('Upstream').pass(`${withoutQuery(gateway.upstream_url)} answers Postern`);
}

/** Also compares the tool rules with the server's tools, if it lists them without a credential. */
export async function* checkUpstream(setup: ServerSetup, id: string, gateway: Gateway): AsyncGenerator<Finding> {
  const answer = await probeUpstream(gateway);
  // The upstream may be on a private network, which only Postern reaches.
  if (typeof answer === 'string') return yield await setup.checkUpstream(id);
  yield checkAnswer(id, gateway, answer);
  if (answer.response.ok) yield* await checkListedTools(id, gateway, answer.url);
}
