import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { excerpt, isSlashRedirect, toggleTrailingSlash } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { matchesTool, toolMatcher } from '../../sdk/tool-scopes.js';
import type { Gateway } from '../../sdk/types.js';
import { type Finding, step, TOOL_POLICY } from './findings.js';

/** Short, because the dashboard waits for the list of tools when it saves a form. */
const TIMEOUT = 5000;

const namedRules = ({ tool_scopes, blocked_tools = [] }: Gateway): string[] =>
  [...Object.keys(tool_scopes), ...blocked_tools].filter((rule) => rule !== '*');

const unlistedRules = (gateway: Gateway, tools: { name: string }[]): string[] =>
  namedRules(gateway).filter((rule) => !tools.some(({ name }) => matchesTool(rule, name)));

/** If a rule is misspelt, the intended tool falls under the "*" rule, or is unprotected. */
function findingFor(id: string, gateway: Gateway, unknown: string[]): Finding {
  const { pass, warn } = step(TOOL_POLICY);
  if (!unknown.length) return pass('it names only tools that the server has');
  const scoped = unknown.filter((rule) => Object.hasOwn(gateway.tool_scopes, rule));
  const [field, rules, flags] = scoped.length
    ? ['tool_scopes', scoped, '--forget-tool WRONG --tool-scopes RIGHT=SCOPES']
    : ['blocked_tools', unknown, '--blocked-tool TOOLS'];
  return warn(
    `${field} has ${excerpt(rules.join(', '), 500)}, which the server does not list`,
    `if that is a typo, run: postern resources update ${id} ${flags}`,
  );
}

/** For a list that came through the gateway. A rule is checked only if the gateway cannot have hidden its tools. */
export function checkVisibleToolNames(
  id: string,
  gateway: Gateway,
  tools: { name: string }[],
  scopes: string[],
): Finding {
  const isBlocked = toolMatcher(gateway.blocked_tools);
  const mayBeHidden = (rule: string): boolean =>
    isBlocked(rule) || without(gateway.tool_scopes[rule] ?? [], scopes).length > 0;
  const unlisted = unlistedRules(gateway, tools);
  const unchecked = unlisted.filter(mayBeHidden);
  const finding = findingFor(id, gateway, without(unlisted, unchecked));
  if (!unchecked.length) return finding;
  return {
    ...finding,
    detail: `${finding.detail}; not checked, because this user may not see them: ${excerpt(unchecked.join(', '), 500)}`,
  };
}

/** Returns undefined if the request fails. The error is dropped, because it may quote the credentials. */
async function listTools(url: string, headers: Record<string, string>): Promise<{ name: string }[] | undefined> {
  const signal = AbortSignal.timeout(TIMEOUT);
  const transport = new StreamableHTTPClientTransport(new URL(url), {
    requestInit: { headers },
    // The headers must not follow a redirect to another origin.
    async fetch(target, init) {
      const response = await fetch(target, { ...init, signal, redirect: 'manual' });
      const follows = isSlashRedirect(url, response.status, response.headers.get('location'));
      return follows ? fetch(toggleTrailingSlash(url), { ...init, signal, redirect: 'error' }) : response;
    },
  });
  const client = new Client({ name: 'postern doctor', version: '1' }, { versionNegotiation: { mode: 'auto' } });
  try {
    await client.connect(transport, { signal });
    return (await client.listTools(undefined, { signal })).tools;
  } catch {
    return undefined;
  } finally {
    await transport.terminateSession().catch(() => undefined);
    await client.close();
  }
}

/** Asks the upstream for its tools. Returns no finding if no rule names a tool, or the upstream does not answer. */
export async function checkListedTools(
  id: string,
  gateway: Gateway,
  url: string,
  headers: Record<string, string> = {},
): Promise<Finding[]> {
  const tools = namedRules(gateway).length ? await listTools(url, headers) : undefined;
  return tools ? [findingFor(id, gateway, unlistedRules(gateway, tools))] : [];
}
