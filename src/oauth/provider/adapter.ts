import Provider, { type Adapter, type AdapterFactory, type AdapterPayload } from 'oidc-provider';
import { type Client, findClient } from '../../directory/clients/clients.js';
import { usesSecret } from '../../directory/clients/self-registered.js';
import type { Store } from '../../store/store.js';
import { findGrant, type Grant } from '../../tokens/grants.js';
import { readRefreshToken } from '../../tokens/refresh-tokens.js';
import { USER_GRANT_TYPES } from '../metadata.js';
import { exchangeOf, INDICATOR, providerScope, RESOURCE_SERVER } from './exchange.js';
import { recordAdapters } from './records.js';
import { clientOverrides } from './undocumented.js';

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

/** A client of one issuer is nothing at another, but a management credential may introspect anywhere. */
function isKnownHere(client: Client): boolean {
  const { resource } = exchangeOf(Provider.ctx).issuer;
  if (client.kind === 'credential' && Provider.ctx?.oidc.route === 'introspection') return true;
  return client.resourceId === resource?.id;
}

function clientMetadata({ id, fields }: Client): AdapterPayload {
  const signsIn = fields.redirect_uris !== undefined;
  return {
    client_id: id,
    token_endpoint_auth_method: fields.token_endpoint_auth_method ?? 'client_secret_basic',
    jwks: fields.jwks,
    grant_types: signsIn ? USER_GRANT_TYPES : ['client_credentials'],
    response_types: signsIn ? ['code'] : [],
    response_modes: ['query'],
    ...clientOverrides(fields.redirect_uris, usesSecret(fields)),
  };
}

/** Shows the provider our clients and grants as its own models. */
export function createAdapter(store: Store, issuerKey: string): AdapterFactory {
  async function grantHere(id: string | undefined): Promise<Grant | undefined> {
    const grant = id === undefined ? undefined : await findGrant(store.db, id);
    return grant?.issuer === issuerKey ? grant : undefined;
  }
  const parties = (grant: Grant): AdapterPayload => ({ accountId: grant.identity.sub, clientId: grant.clientId });

  const adapters: Record<string, Partial<Adapter>> = {
    ...recordAdapters(store, issuerKey),
    Client: {
      async find(id) {
        const client = id.includes('\0') ? undefined : await findClient(store.db, id);
        return client && !client.disabled && isKnownHere(client) ? clientMetadata(client) : undefined;
      },
    },
    // Neither has an `exp`: checkStanding judges age, and says why.
    Grant: {
      async find(id) {
        const grant = await grantHere(id);
        if (!grant) return undefined;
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
