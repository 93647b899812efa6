import { excerpt } from '../http/text.js';
import { isLoopback } from '../http/urls.js';
import type { Gateway } from '../sdk/types.js';
import { type Finding, step } from './findings.js';
import { initialize } from './mcp-server.js';
import { probe } from './probe.js';

/** Asks the server behind a gateway directly, with no credential. This computer may not see what Postern's does. */
export async function checkUpstream(
  id: string,
  { upstream_url: url, forward, upstream_header_names }: Gateway,
): Promise<Finding> {
  const { pass, warn, fail } = step('Upstream');
  const correct = `run: postern resources update ${id} --upstream URL`;
  const answer = await probe(url, initialize());
  if (typeof answer === 'string') {
    return warn(
      `${url} cannot be reached from this computer: ${answer}`,
      `if Postern runs here too, start the MCP server, or ${correct}`,
    );
  }
  const { status, ok, headers } = answer.response;
  if (status === 401 && forward === 'none' && !upstream_header_names.length)
    return fail(
      `${url} wants a credential, and the gateway sends none`,
      `give it its key: postern resources update ${id} --upstream-headers-stdin`,
    );
  if (status === 401 || status === 403) return pass(`${url} answers, and refuses a call with no credential`);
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

/** A misspelt entry leaves its tool to "*", or open. */
export function checkToolNames(id: string, { tool_scopes }: Gateway, tools: { name: string }[]): Finding {
  const { pass, warn } = step('Tool policy');
  const stray = Object.keys(tool_scopes).filter((entry) => entry !== '*' && !tools.some(({ name }) => name === entry));
  if (!stray.length) return pass('it names only tools that the server has');
  return warn(
    `tool_scopes has ${excerpt(stray.join(', '))}, which the server does not list`,
    `if that is a slip, run: postern resources update ${id} --forget-tool TOOL --tool-scopes TOOL=SCOPES`,
  );
}
