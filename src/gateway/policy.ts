import { excerpt, Failure } from '../core/index.js';
import { without } from '../core/lists.js';
import { listNames } from '../core/text.js';
import type { Gateway } from '../modules/resources/gateway-fields.js';
import { scopeNames } from '../modules/resources/resources.js';
import { scopesOfMessage, toolMatcher } from '../sdk/tool-scopes.js';
import type { Caller, GatewayResource } from './caller.js';
import type { Message } from './messages.js';

export function scopesNeeded({ tool_scopes }: Gateway, messages: Message[]): string[] {
  const needed = messages.flatMap(({ method, name }) => scopesOfMessage(tool_scopes, method, name));
  return [...new Set(needed)];
}

/** A gateway stays in the cache until it changes, so its rules are compiled once, and not for every call. */
const blockedToolMatchers = new WeakMap<Gateway, (name: string) => boolean>();

function isBlocked(gateway: Gateway, name: string): boolean {
  let matches = blockedToolMatchers.get(gateway);
  if (!matches) {
    matches = toolMatcher(gateway.blocked_tools);
    blockedToolMatchers.set(gateway, matches);
  }
  return matches(name);
}

/** The scopes in `needed` that no step-up would give. A machine client has no sign-in to repeat, so it has none. */
function unobtainable({ activeGrant }: Caller, needed: string[]): string[] {
  return activeGrant?.limits.forbidden(needed) ?? [];
}

/** Whether some caller may see fewer tools than the upstream lists. */
export function hidesTools({ tool_scopes, blocked_tools }: Gateway): boolean {
  return blocked_tools !== undefined || Object.values(tool_scopes).some((scopes) => scopes.length);
}

/** A tool is hidden exactly if `checkPolicy` gives its call a final refusal. */
export function isToolHidden(gateway: Gateway, caller: Caller, name: string): boolean {
  return (
    isBlocked(gateway, name) || unobtainable(caller, scopesNeeded(gateway, [{ method: 'tools/call', name }])).length > 0
  );
}

function notAllowed({ id, fields }: GatewayResource, caller: Caller, scopes: string[]): Failure {
  const { activeGrant } = caller;
  const obtainable = without(scopeNames(fields), unobtainable(caller, scopeNames(fields)));
  const { profile: { roles = [], groups = [] } = {}, allowedScopes } = activeGrant?.grant.identity ?? {};
  const name = activeGrant?.organization?.fields.display_name;
  const where = name ? ` in ${excerpt(name, 80)}` : '';
  const limit = allowedScopes ? `, and the allowed_scopes ${listNames(allowedScopes)}` : '';
  return new Failure(
    'scope_not_allowed',
    `this call needs the scope ${scopes.join(' ')}, which your account${where} is not allowed to use; ask your administrator for access`,
    {
      hint: `the user has the roles ${listNames([...roles, ...groups])}${limit} | with this client they can get ${listNames(obtainable)} | change the user's access, or list all roles again with what they allow: postern resources update ${id} --role-scopes ROLE=SCOPES`,
    },
  );
}

export function checkPolicy(resource: GatewayResource, messages: Message[], caller: Caller): void {
  const { gateway } = resource.fields;
  const blocked = messages.find(({ method, name = '' }) => method === 'tools/call' && isBlocked(gateway, name));
  if (blocked) {
    throw new Failure('tool_blocked', `the tool ${excerpt(blocked.name ?? '', 100)} is blocked for everyone`, {
      hint: `to allow it, list only the other blocked tools: postern resources update ${resource.id} --blocked-tool TOOLS`,
    });
  }
  const missing = without(scopesNeeded(gateway, messages), caller.scopes);
  if (!missing.length) return;
  const forbidden = unobtainable(caller, missing);
  if (forbidden.length) throw notAllowed(resource, caller, forbidden);
  throw new Failure('insufficient_scope', `this call needs the scope ${missing.join(' ')}`, {
    hint: caller.activeGrant
      ? 'the client must ask for it, and the user must leave it ticked; if the client does not ask, the user must reconnect'
      : 'give the client the scope, and have it get a new token',
  });
}
