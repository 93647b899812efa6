import { excerpt, Failure, shellWord } from '../../core/index.js';
import { type Client, findClient, isDynamicClient } from '../../modules/clients/clients.js';
import { describeUriMismatch, isRegisteredRedirect, storedRedirect } from '../../modules/clients/redirect-uris.js';
import type { Resource } from '../../modules/resources/resources.js';
import { addToTrace, type Trace } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/index.js';
import { checkAcceptsDocuments, enabled } from '../access/access.js';
import { type Issuer, loggableId, unknownClientHintFor } from './issuers.js';
import type { OAuthServices } from './services.js';
import { isDocumentId } from './tolerance/document.js';
import { unknownTarget } from './tolerance/target.js';

// Validates the client and redirect URI of an authorization request. Until both are valid, errors are shown as a page.

export async function requireClient(
  { cache, documents }: OAuthServices,
  trace: Trace,
  issuer: Issuer,
  resource: Resource | undefined,
  params: Params,
): Promise<Client> {
  const id = params.get('client_id')?.trim();
  const advice = 'remove the server from your app and add it again';
  if (!id) throw new Failure('unknown_client', `client_id is required; ${advice}`);
  const client = await cache.get(findClient, id);
  addToTrace(trace, { clientId: client ? id : loggableId(id) });

  if (isDocumentId(id)) {
    // Nothing is fetched for a request that could not succeed.
    if (!resource) throw unknownTarget(params.all('resource'));
    checkAcceptsDocuments(resource);
    if (client) enabled('client', client);
    const uri = params.get('redirect_uri');
    const isUriMissing = uri !== undefined && !isRegisteredRedirect(client?.fields.redirect_uris ?? [], uri);
    return documents.current(trace, id, client, isUriMissing);
  }
  if (client && client.resourceId === issuer.resource?.id && (issuer.resource || isDynamicClient(client)))
    return enabled('client', client);
  throw new Failure('unknown_client', `the client ${trace.clientId} is not registered here; ${advice}`, {
    hint:
      client && !client.fields.redirect_uris
        ? 'it is a machine client, which signs nobody in'
        : unknownClientHintFor(client, issuer),
  });
}

function howToRegister({ id, kind, fields }: Client, uri = 'URI'): string {
  const flags = [...(fields.redirect_uris ?? []), excerpt(uri)].map((each) => `--redirect-uri ${shellWord(each)}`);
  if (kind === 'resource')
    return `if it is really this client's, add it: postern clients update ${id} ${flags.join(' ')}`;
  if (kind === 'embedded') return 'this client is for embed.js alone';
  if (kind === 'self_registered')
    return 'the user must remove the server from their client and add it again, so that it registers anew';
  return fields.copy?.isPinned
    ? `the client's document is pinned; to take its present one, run: postern clients pin ${shellWord(id)}`
    : "the client's maker must list it in the metadata document";
}

export function requireRedirectUri(issuer: Issuer, client: Client, params: Params): string {
  const registered = client.fields.redirect_uris ?? [];
  const uri = params.get('redirect_uri') ?? (registered.length === 1 ? registered[0] : undefined);
  const stored = uri && storedRedirect(issuer.url, uri);
  if (stored && isRegisteredRedirect(registered, stored)) return stored;
  const cause = uri ? `redirect_uri ${excerpt(uri)} is not registered` : 'redirect_uri is required';
  throw new Failure(
    'redirect_uri_mismatch',
    `${cause}; this client has ${excerpt(registered.join(', '), 600) || 'none'}`,
    { hint: `${describeUriMismatch(uri ?? 'none', registered)} | ${howToRegister(client, uri)}` },
  );
}
