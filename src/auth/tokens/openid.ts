import { displayName } from '../../modules/users/identity.js';
import { ROOT_KEY } from './authority.js';
import type { Grant } from './grants.js';

/** What each OpenID scope reveals, in an ID token and at userinfo alike. */
export const OPENID_CLAIMS = {
  openid: ['sub'],
  email: ['email', 'email_verified'],
  profile: ['name', 'given_name', 'family_name', 'preferred_username', 'picture', 'gender', 'locale'],
};

/** OpenID Connect Core §2: `sub` is unique per issuer. The root serves several bridges, whose subjects may collide. */
function openidSubject({ issuer, userId, identity }: Grant): string {
  return issuer === ROOT_KEY ? userId : identity.sub;
}

export function openidClaims(grant: Grant): { sub: string } {
  const { identity, openidScopes } = grant;
  const names = Object.entries(OPENID_CLAIMS).flatMap(([scope, claims]) =>
    openidScopes.includes(scope) ? claims : [],
  );
  const known = Object.entries({ ...identity.profile, name: displayName(identity.profile) });
  return { sub: openidSubject(grant), ...Object.fromEntries(known.filter(([name]) => names.includes(name))) };
}
