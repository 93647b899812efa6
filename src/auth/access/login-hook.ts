import { type Overrides, withOverrides } from '../../modules/users/identity.js';
import { callLoginHook, type HookServices, type PendingLogin } from '../../modules/webhooks/login-hook.js';
import type { Trace } from '../../platform/events/trace.js';
import { identityClaims } from '../tokens/claims.js';
import { enabled } from './access.js';

/** Returns what the resource's login hook changes, or undefined if none applies. Throws unless the hook admits the user. */
export function askLoginHook(
  services: HookServices & { base: string },
  trace: Trace,
  login: PendingLogin,
): Promise<Overrides | undefined> {
  const { resource, identity, clientId = '' } = login;
  const checkFits = (overrides: Overrides): void =>
    void identityClaims(services.base, withOverrides(identity, overrides), resource, clientId, []);
  return callLoginHook(services, trace, login, { enabled, checkFits });
}
