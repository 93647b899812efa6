import type { JsonObject } from '../../core/index.js';
import type { Resource } from '../../sdk/types.js';
import { checkCors } from './cors.js';
import { type Finding, type FindingWith, step } from './findings.js';
import { checkIssuer, checkIssuerMetadata, checkResourceUri, checkScopes } from './issuer.js';
import { checkRegistration, checkSignIn } from './login-methods.js';
import { checkChallenge, checkMetadata, checkOwnUrl, type ServedMetadata } from './mcp-server.js';
import type { ServerSetup } from './setup.js';
import { checkUpstream } from './upstream.js';

/** The results of discovery that a client needs to sign in. */
export interface Chain {
  metadata: ServedMetadata;
  issuerMetadata: JsonObject;
  scopes: string[];
  resource: Resource;
}

function* report<T>({ value, ...finding }: FindingWith<T>): Generator<Finding, T | undefined> {
  yield finding;
  return value;
}

/** Runs discovery as a client does, and compares each result with what is registered. Continues as far as possible. */
export async function* runChecks(
  url: string,
  openSetup: () => Promise<ServerSetup>,
): AsyncGenerator<Finding, Chain | undefined> {
  const challenge = yield* report(await checkChallenge(url));
  const metadata = challenge && (yield* report(await checkMetadata(url, challenge)));
  if (!metadata) return undefined;
  yield checkOwnUrl(url, metadata);
  yield await checkCors(url, metadata);

  const [issuer = ''] = metadata.authorization_servers;
  const setup = await openSetup().catch((error: Error) => error);
  if (setup instanceof Error) {
    yield* report(await checkIssuerMetadata(issuer));
    const fix = 'run the doctor where the other postern commands work, with postern:read or postern:admin';
    yield step('Postern').fail(`nothing could be compared with what is registered: ${setup.message}`, fix);
    return undefined;
  }

  const resource = yield* report(await checkIssuer(setup, url, metadata));
  if (!resource) return undefined;
  const isServed = [resource.issuer, setup.base].includes(issuer) && !resource.disabled;
  const issuerMetadata = isServed ? yield* report(await checkIssuerMetadata(issuer)) : undefined;
  yield checkResourceUri(resource, metadata);
  yield checkScopes(resource, metadata, challenge.scopes);
  if (resource.gateway) yield* checkUpstream(setup, resource.id, resource.gateway);
  yield await checkRegistration(setup, resource);
  yield* checkSignIn(setup, resource);

  const scopes = challenge.scopes.length ? challenge.scopes : (metadata.scopes_supported ?? []);
  return issuerMetadata && { metadata, issuerMetadata, scopes, resource };
}
