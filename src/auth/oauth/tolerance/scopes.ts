import { excerpt, Failure } from '../../../core/index.js';
import { defaultScopes, OPENID_SCOPES, type Resource, scopeNames } from '../../../modules/resources/resources.js';
import type { ActiveGrant } from '../../tokens/grants.js';

/**
 * The `known` scopes in a scope parameter. Some clients join scopes with a comma or a doubly encoded +, but a scope
 * name may also contain those characters.
 */
function named(scope: string | undefined, known: string[]): string[] {
  const words = (scope ?? '').split(/\s+/).flatMap((word) => (known.includes(word) ? word : word.split(/[,+]/)));
  return [...new Set(words)].filter((word) => known.includes(word));
}

/** Clients often send no scope or unknown scopes, so a request is narrowed instead of rejected. */
export function scopesAskedOf({ fields }: Resource, scope: string | undefined): string[] {
  const own = named(scope, scopeNames(fields));
  return own.length ? own : defaultScopes(fields);
}

export function openidScopesIn(scope: string | undefined): string[] {
  return named(scope, OPENID_SCOPES);
}

/** A refresh may narrow the scopes. But many clients just repeat their original request, which narrows nothing. */
export function scopesOnRefresh(
  { resource, grant, scopes: granted }: ActiveGrant,
  scope: string | undefined,
): string[] {
  const asked = named(scope, scopeNames(resource.fields));
  const isRepeat = asked.length === grant.askedScopes.length && asked.every((name) => grant.askedScopes.includes(name));
  return asked.length && !isRepeat ? scopesAmong(granted, scope) : granted;
}

/** The scopes of an identity assertion, narrowed by the request. An assertion without scopes gets none. */
export function scopesAsserted({ fields }: Resource, asserted = '', scope = ''): string[] {
  const own = (text: string): string[] =>
    [...new Set(text.split(/\s+/))].filter((name) => name && !OPENID_SCOPES.includes(name));
  const available = fields.scopes.length ? own(asserted) : [];
  if (available.length && !available.some((name) => scopeNames(fields).includes(name))) {
    throw new Failure('no_scope_allowed', "the assertion has none of this resource's scopes", {
      hint: `it has ${excerpt(available.join(', '))} | the resource has ${excerpt(scopeNames(fields).join(', '))} | correct them at the provider`,
    });
  }
  return available.length ? scopesAmong(available, own(scope).join(' ')) : [];
}

/** The official MCP client asks for all that the server lists, so only an empty result is refused. */
export function scopesAmong(available: string[], scope: string | undefined): string[] {
  if (!scope?.trim()) return available;
  const scopes = named(scope, available);
  if (scopes.length) return scopes;
  throw new Failure(
    'invalid_scope',
    `none of the scopes asked for is granted; ask for ${available.join(' ') || 'no scope'}`,
  );
}
