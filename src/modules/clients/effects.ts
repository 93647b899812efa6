import { isDeepStrictEqual } from 'node:util';
import { without } from '../../core/lists.js';
import { excerpt } from '../../core/text.js';
import type { ClientFields } from './clients.js';

/** What an update breaks for the programs that use a client. */
export function clientEffects(before: ClientFields, after: ClientFields): string[] {
  const lost = (name: 'audience' | 'redirect_uris'): string =>
    excerpt(without(before[name] ?? [], after[name] ?? []).join(', '), 500);
  const losesKey =
    before.jwks?.keys.some((key) => !after.jwks?.keys.some((each) => isDeepStrictEqual(each, key))) ||
    (before.jwks_uri && before.jwks_uri !== after.jwks_uri);
  return [
    lost('audience') && `its new tokens are no longer for ${lost('audience')}`,
    lost('redirect_uris') && `nobody can sign in with the redirect URI ${lost('redirect_uris')} any more`,
    losesKey && 'it can no longer authenticate with a key that is not among its new keys',
  ].filter((effect): effect is string => Boolean(effect));
}
