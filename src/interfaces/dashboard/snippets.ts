import { fileURLToPath } from 'node:url';
import nunjucks from 'nunjucks';
import { shellWord, slugOf, withoutQuery } from '../../core/index.js';
import { VIEWS } from '../../platform/pages/pages.js';
import type { Client, Connection, Resource } from '../../sdk/types.js';

// Code samples with an object's real values. Each value is quoted for the language of the sample.

export interface Snippet {
  label: string;
  /** Where to put the code, or what the code needs. */
  note?: string;
  text: string;
}

/** A JSON string is also a valid JavaScript and Python string. */
const literal = (value: unknown): string => JSON.stringify(value, null, 2);
const inline = (values: string[]): string => `[${values.map(literal).join(', ')}]`;

// These templates make plain text, which the page then escapes.
const loader = new nunjucks.FileSystemLoader(fileURLToPath(new URL('snippets/', VIEWS)));
const templates = new nunjucks.Environment(loader, { autoescape: false, throwOnUndefined: true });
for (const [name, filter] of Object.entries({ literal, inline, shellWord })) templates.addFilter(name, filter);
const render = (name: string, values: object): string => templates.render(`${name}.njk`, values).trimEnd();

const PLACEHOLDER_URL = 'https://mcp.example.com/mcp';
const SDK = 'For the SDK, run postern sdk YOUR_PROJECT, and then there: npm install ./postern-sdk-*.tgz';

/** The metadata as JSON, with each short array on one line. */
export function metadataJson({ protected_metadata }: Resource): string {
  const members = Object.entries(protected_metadata).flatMap(([name, value]) => {
    if (value === undefined) return [];
    const text =
      Array.isArray(value) && name.length + inline(value).length < 66
        ? inline(value)
        : literal(value).replaceAll('\n', '\n  ');
    return `  ${literal(name)}: ${text}`;
  });
  return `{\n${members.join(',\n')}\n}`;
}

export function serverSnippets(base: string, alg: string, server: Resource): Snippet[] {
  const { issuer, gateway, resource_uri = PLACEHOLDER_URL } = server;
  if (gateway) {
    if (gateway.forward !== 'identity_token') return [];
    const text = render('upstream', { issuer, audience: withoutQuery(gateway.upstream_url) });
    return [{ label: 'Node.js', note: SDK, text }];
  }
  const values = { base, alg, server, metadata: metadataJson(server), url: new URL(resource_uri) };
  return [
    { label: 'Express', note: SDK, text: render('express', values) },
    { label: 'FastMCP', note: 'Install it with: pip install fastmcp', text: render('fastmcp', values) },
  ];
}

export function clientSnippets({ name, resource_uri: url = PLACEHOLDER_URL }: Resource): Snippet[] {
  const key = slugOf(name) ?? 'mcp-server';
  return [
    {
      label: 'Claude Code',
      note: 'Run this, then sign in with /mcp',
      text: `claude mcp add --transport http ${key} ${shellWord(url)}`,
    },
    { label: 'Cursor', note: 'In .cursor/mcp.json', text: literal({ mcpServers: { [key]: { url } } }) },
    { label: 'VS Code', note: 'In .vscode/mcp.json', text: literal({ servers: { [key]: { type: 'http', url } } }) },
  ];
}

export function bridgeSnippets(base: string, { id }: Connection): Snippet[] {
  return [
    { label: 'Node.js', note: SDK, text: render('bridge-node', { base, id }) },
    {
      label: 'curl',
      note: 'Then redirect the browser to the redirect_to in the answer',
      text: render('bridge-curl', { base, id }),
    },
  ];
}

export function tokenCommand(base: string, { id }: Client): string {
  return `curl ${shellWord(`${base}/oauth/token`)} \\
  -d grant_type=client_credentials \\
  -u ${shellWord(id)}:"$CLIENT_SECRET"`;
}
