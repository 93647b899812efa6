import Provider, { type Adapter, type AdapterFactory, type AdapterPayload } from 'oidc-provider';
import { type Client, findClient, isPublic } from '../../../modules/clients/clients.js';
import { getResource } from '../../../modules/resources/resources.js';
import type { Authority } from '../../tokens/authority.js';
import type { Grant } from '../../tokens/grants.js';
import { openidSubject } from '../../tokens/openid.js';
import { readRefreshToken } from '../../tokens/refresh-tokens.js';
import { loggableId, unknownClientHintFor } from '../issuers.js';
import { JWT_BEARER, USER_GRANT_TYPES } from '../supported.js';
import { checkTarget } from '../tolerance/target.js';
import { type Exchange, exchangeOf, grantOf, INDICATOR, providerScope, RESOURCE_SERVER } from './exchange.js';
import { recordAdapters } from './records.js';
import { PLACEHOLDER_SECRET, redirectMetadata } from './undocumented.js';

const nothing = async (): Promise<undefined> => undefined;

/** For the models that have no rows: sessions and access tokens above all. */
const STORES_NOTHING: Adapter = {
  find: nothing,
  findByUid: nothing,
  findByUserCode: nothing,
  upsert: nothing,
  consume: nothing,
  destroy: nothing,
  revokeByGrantId: nothing,
};

/** A client is known only at its own issuer, with three exceptions. */
function isKnownHere({ kind, fields, resourceId }: Client, { issuer }: Exchange): boolean {
  if (kind === 'metadata_document') return true;
  if (kind === 'credential' && Provider.ctx?.oidc.route === 'introspection') return true;
  if (kind === 'resource' && !fields.redirect_uris && !issuer.resource) return true;
  return resourceId === issuer.resource?.id;
}

/** oidc-provider allows one method per client. Our clients may have keys and secrets, so it gets the method in use. */
async function authentication(client: Client, { keysOf }: Exchange): Promise<AdapterPayload> {
  const keys = await keysOf?.(client);
  if (keys?.length) return { token_endpoint_auth_method: 'private_key_jwt', jwks: { keys } };
  if (isPublic(client.fields)) return { token_endpoint_auth_method: 'none' };
  return { token_endpoint_auth_method: 'client_secret_basic', ...PLACEHOLDER_SECRET };
}

/** `shareClientModels` must know of anything here that differs between two clients. */
async function clientMetadata(client: Client, exchange: Exchange): Promise<AdapterPayload> {
  const uris = client.fields.redirect_uris;
  return {
    client_id: client.id,
    ...(await authentication(client, exchange)),
    grant_types: [
      ...(uris ? USER_GRANT_TYPES : ['client_credentials']),
      ...(client.kind === 'embedded' ? [] : [JWT_BEARER]),
    ],
    response_types: uris ? ['code'] : [],
    response_modes: ['query'],
    ...redirectMetadata(uris),
  };
}

/** Presents our clients and grants to oidc-provider as its own models. */
export function createAdapter({ base, store }: Authority, issuerKey: string): AdapterFactory {
  async function grantHere(id: string | undefined): Promise<Grant | undefined> {
    const grant = await grantOf(store.db, exchangeOf(Provider.ctx), id);
    return grant?.issuer === issuerKey ? grant : undefined;
  }
  const parties = (grant: Grant): AdapterPayload => ({ accountId: openidSubject(grant), clientId: grant.clientId });

  const records = recordAdapters(store, issuerKey);
  const adapters: Record<string, Partial<Adapter>> = {
    ...records,
    AuthorizationCode: {
      ...records.AuthorizationCode,
      async find(id) {
        const code = (await records.AuthorizationCode?.find?.(id)) ?? undefined;
        exchangeOf(Provider.ctx).code = code;
        return code;
      },
    },
    Client: {
      async find(id) {
        const exchange = exchangeOf(Provider.ctx);
        const client = id.includes('\0')
          ? undefined
          : ((await findClient(store.db, id)) ?? (await exchange.fetchNewClient?.(id)));
        exchange.requestedClientId = client ? id : loggableId(id);
        if (!client || client.disabled || !isKnownHere(client, exchange)) {
          exchange.unknownClientHint = unknownClientHintFor(client, exchange.issuer);
          return undefined;
        }
        exchange.client = (await exchange.refreshClient?.(client)) ?? client;
        return clientMetadata(exchange.client, exchange);
      },
    },
    // Grant and RefreshToken have no `exp`, because our own checks test their age and report a precise reason.
    Grant: {
      async find(id) {
        const grant = await grantHere(id);
        if (!grant) return undefined;
        // At the root, only the grant says which resource is meant. This runs before a code is used up.
        const { issuer, targets = [] } = exchangeOf(Provider.ctx);
        if (targets.length) {
          const resource = issuer.resource ?? (await getResource(store.db, grant.resourceId));
          await checkTarget(store.db, base, resource, targets);
        }
        const scopes = {
          openid: { scope: grant.openidScopes.join(' ') },
          resources: { [INDICATOR]: RESOURCE_SERVER.scope },
        };
        return { jti: id, ...parties(grant), ...scopes };
      },
    },
    RefreshToken: {
      async find(token) {
        const grant = await grantHere(readRefreshToken(store.keyring, token)?.grantId);
        if (!grant) return undefined;
        const scope = providerScope(grant.openidScopes);
        return { jti: token, ...parties(grant), grantId: grant.id, resource: INDICATOR, scope };
      },
    },
  };
  return (model) => ({ ...STORES_NOTHING, ...adapters[model] });
}
