import { excerpt, Failure } from '../core/index.js';
import { dropped } from '../management/difference.js';
import type { Gateway } from '../modules/resources/gateway-fields.js';
import { mayMatchTool, scopesOfMessage } from '../sdk/tool-scopes.js';
import type { Caller, GatewayResource } from './caller.js';
import type { Message } from './messages.js';

export function scopesNeeded({ tool_scopes }: Gateway, messages: Message[]): string[] {
  const needed = messages.flatMap(({ method, name }) => scopesOfMessage(tool_scopes, method, name));
  return [...new Set(needed)];
}

function isBlocked({ blocked_tools }: Gateway, { method, name = '' }: Message): boolean {
  return blocked_tools !== undefined && method === 'tools/call' && mayMatchTool(blocked_tools, name);
}

/** The scopes in `needed` that no step-up would give. A machine client has no sign-in to repeat, so it has none. */
function unobtainable({ activeGrant }: Caller, needed: string[]): string[] {
  return activeGrant ? dropped(needed, activeGrant.obtainableScopes) : [];
}

/** Whether some caller may see fewer tools than the upstream lists. */
export function hidesTools({ tool_scopes, blocked_tools }: Gateway): boolean {
  return blocked_tools !== undefined || Object.values(tool_scopes).some((scopes) => scopes.length);
}

/** A tool is hidden exactly if `checkPolicy` gives its call a final refusal. */
export function isToolHidden(gateway: Gateway, caller: Caller, name: string): boolean {
  const call = { method: 'tools/call', name };
  return isBlocked(gateway, call) || unobtainable(caller, scopesNeeded(gateway, [call])).length > 0;
}

function notAllowed({ id }: GatewayResource, { activeGrant }: Caller, scopes: string[]): Failure {
  const { profile: { roles = [], groups = [] } = {}, allowedScopes } = activeGrant?.grant.identity ?? {};
  const list = (names: string[] = []): string => excerpt(names.join(', '), 300) || 'none';
  const limit = allowedScopes ? `, and the allowed_scopes ${list(allowedScopes)}` : '';
  return new Failure(
    'scope_not_allowed',
    `this call needs the scope ${scopes.join(' ')}, which your account may not have; ask your administrator for access`,
    {
      hint: `the user has the roles ${list([...roles, ...groups])}${limit} | with this client they can get ${list(activeGrant?.obtainableScopes)} | change the user's access, or list all roles again with what they allow: postern resources update ${id} --role-scopes ROLE=SCOPES`,
    },
  );
}

export function checkPolicy(resource: GatewayResource, messages: Message[], caller: Caller): void {
  const { gateway } = resource.fields;
  const blocked = messages.find((message) => isBlocked(gateway, message));
  if (blocked) {
    throw new Failure('tool_blocked', `the tool ${excerpt(blocked.name ?? '', 100)} is blocked for everyone`, {
      hint: `to allow it, list only the other blocked tools: postern resources update ${resource.id} --blocked-tool TOOLS`,
    });
  }
  const missing = dropped(scopesNeeded(gateway, messages), caller.scopes);
  if (!missing.length) return;
  const forbidden = unobtainable(caller, missing);
  if (forbidden.length) throw notAllowed(resource, caller, forbidden);
  throw new Failure('insufficient_scope', `this call needs the scope ${missing.join(' ')}`, {
    hint: caller.activeGrant
      ? 'the client must ask for it, and the user must leave it ticked; if the client does not ask, the user must reconnect'
      : 'give the client the scope, and have it get a new token',
  });
}
