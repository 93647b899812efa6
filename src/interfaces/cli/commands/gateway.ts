import { splitToolRules } from '../../../core/index.js';
import type { Json } from '../connect.js';
import { type Flag, list, repeated, scopesBy } from '../flags.js';
import { readSecret } from '../prompts.js';
import { UsageError } from '../usage.js';

// The flags of `postern resources` that set members of `gateway`.

async function readHeaders(): Promise<Json> {
  const lines = (await readSecret('Header')).split(/\r\n?|\n/).filter((line) => line.trim());
  const entries = lines.map((line, index) => {
    const [, name, value] = /^([^:]+):(.*)$/.exec(line) ?? [];
    // The line is not quoted, since it may be the bare secret.
    if (!name || !value) throw new UsageError(`write each header as "Name: value"; line ${index + 1} is not`);
    return [name.trim(), value.trim()];
  });
  return Object.fromEntries(entries);
}

/** `a,b=scope` gives each of the tools an entry of its own. */
function toolScopes(text: string, earlier: Record<string, string[]> = {}): Record<string, string[]> {
  const at = Math.max(0, text.lastIndexOf('='));
  const tools = splitToolRules(text.slice(0, at));
  const entries = tools.length ? tools.map((tool) => tool + text.slice(at)) : [text];
  return entries.reduce((all, entry) => scopesBy('tool')(entry, all), earlier);
}

export const GATEWAY_FLAGS: Record<string, Partial<Flag>> = {
  'gateway.upstream_headers': {
    help: 'gateway: Fixed headers, as "Name: value" lines from a prompt or standard input',
    resolve: readHeaders,
  },
  'gateway.tool_scopes': {
    usage: '--tool-scopes <tool=scopes>',
    help: 'gateway: What a tool needs, or "prefix*", or "*" for all else. Repeatable. Other tools keep their scopes',
    collect: toolScopes,
  },
  'gateway.blocked_tools': { collect: (text, earlier: string[] = []) => [...earlier, ...splitToolRules(text)] },
  'gateway.embed_origins': { collect: list },
  'gateway.allowed_origins': { collect: list },
};

export const FORGET_TOOL: Flag = {
  usage: '--forget-tool <tool>',
  field: 'gateway.forgotten_tools',
  help: "gateway: Drop a tool's entry. Repeatable",
  collect: repeated,
};

/** Replacing the whole policy would unprotect every tool that was not named again. */
export function keepToolScopes({ forgotten_tools: forgotten, ...members }: Json, current: Json = {}): Json {
  if (!members.tool_scopes && !forgotten) return members;
  const policy = new Map(Object.entries({ ...(current.tool_scopes as Json), ...(members.tool_scopes as Json) }));
  for (const tool of (forgotten ?? []) as string[])
    if (!policy.delete(tool)) throw new UsageError(`gateway.tool_scopes has no entry for ${tool}`);
  return { ...members, tool_scopes: Object.fromEntries(policy) };
}
