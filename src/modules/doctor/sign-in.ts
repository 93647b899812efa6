import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import {
  type AuthorizationServerMetadata,
  Client,
  exchangeAuthorization,
  extractWWWAuthenticateParams,
  StreamableHTTPClientTransport,
  startAuthorization,
} from '@modelcontextprotocol/client';
import { decodeJwt, type JWTPayload } from 'jose';
import { excerpt } from '../../core/index.js';
import { causeOfFetchError } from '../../platform/outbound/fetch-errors.js';
import { type Finding, step } from './findings.js';
import type { Chain } from './run-checks.js';
import { checkVisibleToolNames } from './tool-names.js';

// A real sign-in, by the official MCP client.

export const CALLBACK = 'http://127.0.0.1/callback';
const WAIT = 5 * 60_000;

export interface SignInOptions {
  clientId: string;
  /** Shows the user where to sign in. */
  visit(url: string): void;
  signal: AbortSignal;
}

export interface SignInFinding extends Finding {
  claims?: JWTPayload;
  tools?: { name: string; description?: string }[];
}

async function getToken(
  { metadata, issuerMetadata, scopes }: Chain,
  { clientId, visit, signal }: SignInOptions,
): Promise<string> {
  const state = randomUUID();
  const server = createServer((req, res) => {
    const query = new URLSearchParams(req.url?.replace(/^[^?]*/, ''));
    if (query.get('state') !== state) return void res.writeHead(404).end();
    res.writeHead(200, { 'Content-Type': 'text/plain', Connection: 'close' });
    res.end('You can close this tab, and go back to the terminal.', () => server.emit('answer', query));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    const [issuer = ''] = metadata.authorization_servers;
    const redirectUri = CALLBACK.replace('/callback', `:${(server.address() as AddressInfo).port}/callback`);
    const shared = {
      metadata: issuerMetadata as AuthorizationServerMetadata,
      clientInformation: { client_id: clientId },
      resource: metadata.resource,
    };
    const started = await startAuthorization(issuer, {
      ...shared,
      redirectUrl: redirectUri,
      scope: scopes.join(' '),
      state,
    });
    visit(started.authorizationUrl.href);

    const timeout = setTimeout(() => server.emit('error', new Error('nobody came back within five minutes')), WAIT);
    const answered = once(server, 'answer', { signal }).finally(() => clearTimeout(timeout));
    const [answer] = (await answered) as [URLSearchParams];
    const authorizationCode = answer.get('code');
    if (!authorizationCode) throw new Error(`${answer.get('error')}: ${answer.get('error_description')}`);
    const grant = {
      authorizationCode,
      codeVerifier: started.codeVerifier,
      redirectUri,
      iss: answer.get('iss') ?? undefined,
    };
    return (await exchangeAuthorization(issuer, { ...shared, ...grant })).access_token;
  } finally {
    server.close();
    server.closeAllConnections();
  }
}

interface Refusal {
  status: number;
  error?: string;
  said: string;
  scope?: string;
}

async function refusalIn(response: Response): Promise<Refusal> {
  const { error, errorDescription, scope } = extractWWWAuthenticateParams(response);
  const body = (await response
    .clone()
    .json()
    .catch(() => undefined)) as { error_description?: unknown } | undefined;
  return {
    status: response.status,
    error,
    scope,
    said: String(errorDescription ?? body?.error_description ?? error ?? ''),
  };
}

function adviceFor({ status, error, scope }: Refusal, claims: JWTPayload): string {
  const expect = `expect the iss ${claims.iss}, and the audience ${[claims.aud].flat().join(' or ')}`;
  if (status >= 500)
    return "the server must be able to fetch Postern's keys, at /.well-known/jwks.json; its own log says more";
  if (status === 403) {
    return `the token has only "${claims.scope}"; make ${scope ?? 'what it needs'} a default scope with --default-scope, and let this user have it`;
  }
  return error
    ? `have the server ${expect}`
    : `a proxy may have dropped the Authorization header; else have the server ${expect}`;
}

async function listTools(url: string, token: string, claims: JWTPayload): Promise<SignInFinding> {
  const { pass, fail } = step('Tools');
  let refusal: Refusal | undefined;
  const transport = new StreamableHTTPClientTransport(new URL(url), {
    requestInit: { headers: { Authorization: `Bearer ${token}` } },
    async fetch(target, init) {
      const response = await fetch(target, init);
      if (init?.method === 'POST' && [401, 403, 503].includes(response.status)) refusal = await refusalIn(response);
      return response;
    },
  });
  const client = new Client({ name: 'postern doctor', version: '1' }, { versionNegotiation: { mode: 'auto' } });
  try {
    await client.connect(transport);
    const { tools } = client.getServerCapabilities()?.tools ? await client.listTools() : { tools: [] };
    const found = pass(`the server takes the token, and has ${tools.length} tool${tools.length === 1 ? '' : 's'}`);
    return { ...found, tools: tools.map(({ name, description }) => ({ name, description })) };
  } catch (error) {
    if (!refusal)
      return fail(
        `the server does not list its tools: ${excerpt(causeOfFetchError(error), 500)}`,
        "see the MCP server's own log, and behind the gateway: postern events --outcome failure",
      );
    return fail(
      `the server refuses the token: ${refusal.status} ${excerpt(refusal.said, 500)}`.trim(),
      adviceFor(refusal, claims),
    );
  } finally {
    await client.close();
  }
}

export async function* signIn(url: string, chain: Chain, options: SignInOptions): AsyncGenerator<SignInFinding> {
  const { pass, fail } = step('Token');
  const token = await getToken(chain, options).catch((error: Error) => error);
  if (token instanceof Error) {
    const cause = options.signal.aborted ? 'it was interrupted' : token.message;
    yield fail(
      `the sign-in gave no token: ${cause}`,
      `see where it stopped: postern events --client ${options.clientId}`,
    );
    return;
  }
  const claims = decodeJwt(token);
  yield { ...pass(`signed in as ${claims.email ?? claims.sub}`), claims };
  const listed = await listTools(url, token, claims);
  yield listed;
  const { id, gateway } = chain.resource;
  if (gateway && listed.tools) yield checkVisibleToolNames(id, gateway, listed.tools, String(claims.scope).split(' '));
}
