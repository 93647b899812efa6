import { splitToolRules } from '../../../core/tool-rules.js';
import type { Json } from '../connect.js';
import { type Flag, list, repeated, scopesBy } from '../flags.js';
import { readSecret } from '../prompts.js';
import { UsageError } from '../usage.js';

// The flags of `postern resources` that set members of `gateway`.

const PREFIX = 'gateway.';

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

const FLAGS: Flag[] = [
  {
    usage: '--upstream <url>',
    field: 'upstream_url',
    help: 'in place of --url: put the MCP server at this URL behind the gateway',
  },
  { usage: '--slug <slug>', field: 'slug', help: 'gateway: clients reach it at <base>/mcp/<slug> (from its name)' },
  {
    usage: '--forward <what>',
    field: 'forward',
    help: "gateway: the upstream's token: identity_token, downstream_token or none (identity_token)",
  },
  {
    usage: '--upstream-headers-stdin',
    field: 'upstream_headers',
    help: 'gateway: fixed headers, as "Name: value" lines from a prompt or standard input',
    resolve: readHeaders,
  },
  {
    usage: '--tool-scopes <tool=scopes>',
    field: 'tool_scopes',
    help: 'gateway: what a tool needs, or "prefix*", or "*" for all else; repeatable. Other tools keep theirs',
    collect: toolScopes,
  },
  {
    usage: '--forget-tool <tool>',
    field: 'forgotten_tools',
    help: "gateway: drop a tool's entry; repeatable",
    collect: repeated,
  },
  {
    usage: '--match-by <field>',
    field: 'match_by',
    help: "gateway: compare a host's user by subject or by email (subject)",
  },
  {
    usage: '--embed-origin <origin>',
    field: 'embed_origins',
    help: 'gateway: a page that may use embed.js; repeatable',
    collect: list,
  },
  {
    usage: '--allowed-origin <origin>',
    field: 'allowed_origins',
    help: 'gateway: another page or browser extension that may call it; repeatable',
    collect: list,
  },
  { usage: '--timeout <seconds>', field: 'timeout', help: 'gateway: how long the upstream may be silent (120)' },
  { usage: '--max-body-size <bytes>', field: 'max_body_size', help: 'gateway: the largest request (16 MiB)' },
];

export const GATEWAY_FLAGS = FLAGS.map((flag) => ({ ...flag, field: PREFIX + flag.field }));

/** Replacing the whole policy would open every tool that was not named again. */
function keepPolicy({ forgotten_tools: forgotten, ...members }: Json, current: Json = {}): Json {
  if (!members.tool_scopes && !forgotten) return members;
  const policy = new Map(Object.entries({ ...(current.tool_scopes as Json), ...(members.tool_scopes as Json) }));
  for (const tool of (forgotten ?? []) as string[])
    if (!policy.delete(tool)) throw new UsageError(`gateway.tool_scopes has no entry for ${tool}`);
  return { ...members, tool_scopes: Object.fromEntries(policy) };
}

/** From `gateway.slug` and the like to the API's one member. */
export function nestGateway(fields: Json, current?: Json): Json {
  const entries = Object.entries(fields);
  const members = entries.flatMap(([name, value]) =>
    name.startsWith(PREFIX) ? [[name.slice(PREFIX.length), value]] : [],
  );
  const rest = Object.fromEntries(entries.filter(([name]) => !name.startsWith(PREFIX)));
  return members.length ? { ...rest, gateway: keepPolicy(Object.fromEntries(members), current) } : rest;
}

/** The other way, for showing. */
export function flattenGateway(gateway: Json): Json {
  return Object.fromEntries(Object.entries(gateway).map(([name, value]) => [PREFIX + name, value]));
}
