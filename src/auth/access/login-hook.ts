import type { Resource } from '../../modules/resources/resources.js';
import { type Overrides, withOverrides } from '../../modules/users/identity.js';
import { callLoginHook, type HookServices, type PendingLogin } from '../../modules/webhooks/login-hook.js';
import type { Trace } from '../../platform/events/trace.js';
import { identityClaims } from '../tokens/claims.js';
import { enabled } from './access.js';

/** Returns what the resource's login hook changes, or undefined if none applies. Throws unless the hook admits the user. */
export function askLoginHook(
  services: HookServices & { base: string },
  trace: Trace,
  resource: Resource,
  login: Omit<PendingLogin, 'resourceId'>,
): Promise<Overrides | undefined> {
  const checkFits = (overrides: Overrides): void =>
    void identityClaims(services.base, withOverrides(login.identity, overrides), resource, login.clientId ?? '', []);
  return callLoginHook(services, trace, { ...login, resourceId: resource.id }, { enabled, checkFits });
}
