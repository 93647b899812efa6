import { excerpt, shellWord } from '../../core/index.js';
import type { Connection, Resource } from '../../sdk/types.js';
import { type Finding, step } from './findings.js';

const namesOf = (connections: Connection[]): string => excerpt(connections.map(({ name }) => name).join(', '), 200);

/** A role that gets different scopes of this resource, depending on the connection. */
function unevenRole({ scopes }: Resource, connections: Connection[]): string | undefined {
  const firstSeen = new Map<string, { name: string; allowed: string }>();
  for (const { name, role_scopes = {} } of connections)
    for (const [role, listed] of Object.entries(role_scopes)) {
      const allowed = scopes.flatMap((scope) => (listed.includes(scope.name) ? scope.name : [])).join(' ') || 'nothing';
      const first = firstSeen.get(role) ?? { name, allowed };
      firstSeen.set(role, first);
      if (first.allowed !== allowed)
        return `${excerpt(role)} gets ${excerpt(first.allowed)} through ${first.name}, but ${excerpt(allowed)} through ${name}`;
    }
  return undefined;
}

/** Whether a user's scopes depend on how they sign in. No finding if roles limit nothing. */
export function checkRoleLimits(resource: Resource, connections: Connection[]): Finding[] {
  const { pass, warn, fail } = step('Roles');
  const command = `postern resources update ${shellWord(resource.id)} --role-scopes ROLE=SCOPES`;
  if (resource.role_scopes) {
    const roles = excerpt(Object.keys(resource.role_scopes).join(', '), 200);
    return [
      roles
        ? pass(`the resource's role_scopes limits every user; it lists ${roles}`)
        : fail("the resource's role_scopes lists no role, so nobody gets in", `run: ${command}`),
    ];
  }
  const limited = connections.filter(({ role_scopes }) => role_scopes);
  const unlimited = connections.filter(({ role_scopes }) => !role_scopes);
  if (!limited.length) return [];
  const difference = unlimited.length
    ? `role_scopes limits the users of ${namesOf(limited)}, but any user of ${namesOf(unlimited)} can get every scope`
    : unevenRole(resource, limited);
  return [
    difference
      ? warn(
          `the connections are limited unevenly: ${difference}`,
          `to limit everyone in the same way, run: ${command}`,
        )
      : pass('every connection has role_scopes'),
  ];
}
