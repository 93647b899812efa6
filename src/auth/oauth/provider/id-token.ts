import type Provider from 'oidc-provider';
import type { Client } from '../../../modules/clients/clients.js';
import type { Grant } from '../../tokens/grants.js';
import { openidClaims } from '../../tokens/openid.js';
import { modelOf } from './undocumented.js';

/** OpenID Connect Core §2. `nonce` is that of the authorization request, and a refresh has none. */
export async function issueIdToken(provider: Provider, client: Client, grant: Grant, nonce?: string): Promise<string> {
  const token = new provider.IdToken(openidClaims(grant), { client: await modelOf(provider, client) });
  token.set('nonce', nonce);
  return Object.assign(token, { scope: grant.openidScopes.join(' ') }).issue({ use: 'idtoken' });
}
