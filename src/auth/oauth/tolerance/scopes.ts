import { Failure } from '../../../core/failure.js';
import { excerpt } from '../../../core/text.js';
import { defaultScopes, OPENID_SCOPES, type Resource, scopeNames } from '../../../modules/resources/resources.js';
import type { ActiveGrant } from '../../tokens/grants.js';

/** Those of `known` that a scope parameter names. Some clients join scopes with commas or a doubly encoded +, which a scope may also hold. */
function named(scope: string | undefined, known: string[]): string[] {
  const words = (scope ?? '').split(/\s+/).flatMap((word) => (known.includes(word) ? word : word.split(/[,+]/)));
  return [...new Set(words)].filter((word) => known.includes(word));
}

/** Clients send no scope, or ones that we don't know, so a request is narrowed and not refused. */
export function scopesAskedOf({ fields }: Resource, scope: string | undefined): string[] {
  const own = named(scope, scopeNames(fields));
  return own.length ? own : defaultScopes(fields);
}

export function openidScopesIn(scope: string | undefined): string[] {
  return named(scope, OPENID_SCOPES);
}

/** A refresh may narrow the grant. Clients repeat their first scope string, whatever became of it. */
export function scopesOnRefresh(
  { resource, grant, scopes: granted }: ActiveGrant,
  scope: string | undefined,
): string[] {
  const asked = named(scope, scopeNames(resource.fields));
  const isRepeat = asked.length === grant.askedScopes.length && asked.every((name) => grant.askedScopes.includes(name));
  return asked.length && !isRepeat ? scopesAmong(granted, scope) : granted;
}

/** Those that an identity assertion has, narrowed by the request. An assertion with none gets none. */
export function scopesAsserted({ fields }: Resource, asserted = '', scope = ''): string[] {
  const own = (text: string): string[] =>
    [...new Set(text.split(/\s+/))].filter((name) => name && !OPENID_SCOPES.includes(name));
  const held = fields.scopes.length ? own(asserted) : [];
  if (held.length && !held.some((name) => scopeNames(fields).includes(name))) {
    throw new Failure('no_scope_allowed', "the assertion has none of this resource's scopes", {
      hint: `it has ${excerpt(held.join(', '))} | the resource has ${excerpt(scopeNames(fields).join(', '))} | correct them at the provider`,
    });
  }
  return held.length ? scopesAmong(held, own(scope).join(' ')) : [];
}

/** The official MCP client asks for all that the server lists, so only an empty result is refused. */
export function scopesAmong(held: string[], scope: string | undefined): string[] {
  if (!scope?.trim()) return held;
  const scopes = named(scope, held);
  if (scopes.length) return scopes;
  throw new Failure(
    'invalid_scope',
    `none of the scopes asked for is granted; ask for ${held.join(' ') || 'no scope'}`,
  );
}
