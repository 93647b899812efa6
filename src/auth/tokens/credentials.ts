import { Failure } from '../../core/index.js';
import { type Actor, permissionsOf } from '../../management/actor.js';
import type { Authority } from './authority.js';
import { checkMachineToken } from './presented-tokens.js';

/** The actor for a management token. It gets only the scopes that both the token and the credential still have. */
export async function actorOfToken(authority: Authority, token: string): Promise<Actor> {
  const { base, keys } = authority;
  const { claims } = await keys.verify(token, { issuer: base, audience: base });
  const { client } = await checkMachineToken(authority, claims);
  // All issuers share keys and admins choose audiences, so the client's kind decides and not the claims.
  if (client.kind !== 'credential') throw new Failure('invalid_token', "the token is not a management credential's");
  const { scopes, connection_id: connectionId } = client.fields;
  const permissions = permissionsOf(claims.scopes.filter((scope) => scopes.includes(scope)));
  return { id: client.id, permissions, connectionId };
}
