import { Failure, shellWord } from '../../core/index.js';
import { listNames } from '../../core/text.js';
import type { Connection } from '../../modules/connections/connections.js';
import { type Resource, scopeNames } from '../../modules/resources/resources.js';
import type { Identity, Profile } from '../../modules/users/identity.js';
import type { Access } from './access.js';

// Which scopes a user may have. Each limit can only remove scopes, so no combination allows more than one limit alone.

interface Limit {
  /** For hints. */
  name: string;
  scopes: string[];
}

export interface ScopeLimits {
  /** The scopes among these that the user cannot get, even by asking for them. */
  forbidden(scopes: string[]): string[];
  /** The scopes in `wanted` that the user may have. Throws if a limit leaves none. */
  apply(wanted: string[]): string[];
}

function noScope(hint: string): Failure {
  return new Failure(
    'no_scope_allowed',
    'this account is not allowed any of the requested permissions; ask your administrator for access',
    { hint },
  );
}

/** What the owner's `role_scopes` allows this user, or undefined if it is not set. Throws if it lists none of their roles. */
export function checkRoles(
  type: 'connection' | 'resource',
  { id, fields: { role_scopes } }: Connection | Resource,
  { roles = [], groups = [] }: Profile,
): string[] | undefined {
  if (!role_scopes) return undefined;
  const userRoles = new Set([...roles, ...groups]);
  const matching = Object.entries(role_scopes).filter(([role]) => userRoles.has(role));
  if (matching.length) return matching.flatMap(([, scopes]) => scopes);
  throw noScope(
    `the user has ${listNames([...userRoles])} | the ${type}'s role_scopes are for ${listNames(Object.keys(role_scopes))} | give the user one of those, or list theirs with the others: postern ${type}s update ${shellWord(id)} --role-scopes ROLE=SCOPES`,
  );
}

/** Throws as soon as a limit leaves no scope, so that the hint can name that limit. */
function narrow(wanted: string[], limits: Limit[]): string[] {
  return limits.reduce((scopes, limit) => {
    const left = scopes.filter((scope) => limit.scopes.includes(scope));
    if (!left.length) throw noScope(`wanted ${listNames(scopes)} | ${limit.name} allow ${listNames(limit.scopes)}`);
    return left;
  }, wanted);
}

/** Throws if a `role_scopes` lists none of the user's roles. Without a client, only the user's own limits apply. */
export function scopeLimits(
  { resource, connection, client }: Pick<Access, 'resource' | 'connection'> & Partial<Access>,
  { profile, allowedScopes }: Pick<Identity, 'profile' | 'allowedScopes'>,
): ScopeLimits {
  const defined = scopeNames(resource.fields);
  const byRole = {
    "the connection's role_scopes for this user": checkRoles('connection', connection, profile),
    "the resource's role_scopes for this user": checkRoles('resource', resource, profile),
  };
  const limits = Object.entries({
    'the posted allowed_scopes': allowedScopes,
    // If the resource has no scopes, a listed role is enough.
    ...(defined.length > 0 && byRole),
    // The scopes that a client registered for itself are only a request, so they set no limit.
    "the client's scopes":
      client?.kind === 'resource' && client.fields.scopes.length ? client.fields.scopes : undefined,
  }).flatMap(([name, scopes]) => (scopes ? { name, scopes } : []));
  const all = [{ name: "the resource's scopes", scopes: defined }, ...limits];
  return {
    forbidden: (scopes) => scopes.filter((scope) => all.some((limit) => !limit.scopes.includes(scope))),
    apply(wanted) {
      if (wanted.length) return narrow(wanted, all);
      // A request for no scope is refused only if the limits allow nothing at all.
      narrow(defined, limits);
      return [];
    },
  };
}

/** Throws if the user could get nothing at the resource, with any client. */
export function checkMayUse(resource: Resource, connection: Connection, identity: Identity): void {
  scopeLimits({ resource, connection }, identity).apply([]);
}
