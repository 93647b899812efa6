import { shellWord, slugOf, withoutQuery } from '../../core/index.js';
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

const tokenIssuer = (base: string, server: Resource): string => (server.token_issuer === 'root' ? base : server.issuer);

function express(base: string, server: Resource): string {
  const issuer = server.token_issuer === 'root' ? `, issuer: ${literal(base)}` : '';
  return `import express from "express";
import { expressAuth } from "postern-sdk";

const metadata = ${metadataJson(server)};

const app = express();
app.use(express.json());
// Later routes get only valid tokens, with the caller in req.auth.
app.use(expressAuth({ metadata${issuer} }));`;
}

function fastMcp(base: string, alg: string, server: Resource): string {
  const url = new URL(server.resource_uri ?? PLACEHOLDER_URL);
  return `from fastmcp import FastMCP
from fastmcp.server.auth import RemoteAuthProvider
from fastmcp.server.auth.providers.jwt import JWTVerifier

auth = RemoteAuthProvider(
    token_verifier=JWTVerifier(
        jwks_uri=${literal(`${base}/.well-known/jwks.json`)},
        issuer=${literal(tokenIssuer(base, server))},
        audience=${literal(server.resource_uri ?? server.id)},
        algorithm=${literal(alg)},
    ),
    authorization_servers=[${literal(server.issuer)}],
    base_url=${literal(url.origin)},
    scopes_supported=${inline(server.protected_metadata.scopes_supported ?? [])},
)
mcp = FastMCP(${literal(server.name)}, auth=auth)

if __name__ == "__main__":
    mcp.run(transport="http", port=${url.port || 8000}, path=${literal(url.pathname)})`;
}

function upstream({ issuer, gateway }: Resource): string {
  return `import { validateIdentityToken } from "postern-sdk";

const token = req.headers.authorization?.replace(/^Bearer /, "");
const caller = await validateIdentityToken(token, {
  issuer: ${literal(issuer)},
  audience: ${literal(withoutQuery(gateway?.upstream_url ?? ''))},
});`;
}

export function serverSnippets(base: string, alg: string, server: Resource): Snippet[] {
  if (server.gateway)
    return server.gateway.forward === 'identity_token' ? [{ label: 'Node.js', note: SDK, text: upstream(server) }] : [];
  return [
    { label: 'Express', note: SDK, text: express(base, server) },
    { label: 'FastMCP', note: 'Install it with: pip install fastmcp', text: fastMcp(base, alg, server) },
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
  const node = `import { Postern } from "postern-sdk";

// It reads POSTERN_CLIENT_ID and POSTERN_CLIENT_SECRET.
const postern = new Postern({ url: ${literal(base)} });

// In your login route, once you know who is signed in:
const redirectTo = await postern.completeLogin({
  connectionId: ${literal(id)},
  loginRequestId: req.query.login_request_id,
  user: { sub: user.id, email: user.email, name: user.name },
});
res.redirect(303, redirectTo);`;
  const curl = `TOKEN=$(curl -sS ${shellWord(`${base}/oauth/token`)} -d grant_type=client_credentials \\
  -u "$POSTERN_CLIENT_ID:$POSTERN_CLIENT_SECRET" | jq -r .access_token)

curl -sS ${shellWord(`${base}/api/v1/connections/${id}/auth-requests/`)}"$LOGIN_REQUEST_ID"/user \\
  -H "Authorization: Bearer $TOKEN" -H 'Content-Type: application/json' \\
  -d '{"sub": "user-1", "email": "user@example.com"}'`;
  return [
    { label: 'Node.js', note: SDK, text: node },
    { label: 'curl', note: 'Then redirect the browser to the redirect_to in the answer', text: curl },
  ];
}

export function tokenCommand(base: string, { id }: Client): string {
  return `curl ${shellWord(`${base}/oauth/token`)} \\
  -d grant_type=client_credentials \\
  -u ${shellWord(id)}:"$CLIENT_SECRET"`;
}
