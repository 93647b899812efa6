import { Failure, type JsonObject } from '../core/index.js';

/** Who runs an operation. */
export interface Actor {
  /** The id of a credential or an operator. Undefined when Postern itself acts. */
  id?: string;
  /** Such as `domains:read`. `*:read` is every permission to read, and `*` is everything. */
  permissions: readonly string[];
  /** Confines the actor to this organization and its objects. */
  organizationId?: string;
  /** Confines `bridge_users` and `logins` to this bridge. */
  connectionId?: string;
  /** Set for an operator. */
  role?: Role;
  /** The id of the operator's dashboard session. */
  sessionId?: string;
}

export const SYSTEM: Actor = { permissions: ['*'] };

/** What each scope of a management credential permits, narrowest first. */
export const SCOPES = {
  'postern:bridge': {
    description: 'Say who signed in; find, sign out and disable the users of your own login',
    permissions: ['logins:write', 'bridge_users:read', 'bridge_users:write'],
  },
  'postern:clients': {
    description: 'Manage organizations and their clients',
    permissions: [
      'organizations:read',
      'organizations:write',
      'domains:read',
      'organization_clients:read',
      'organization_clients:write',
    ],
  },
  'postern:introspect': { description: 'Ask whether a token is still valid', permissions: [] },
  'postern:read': { description: 'Read everything', permissions: ['*:read'] },
  'postern:admin': { description: 'Do everything, which includes opening the dashboard', permissions: ['*'] },
};
export type ManagementScope = keyof typeof SCOPES;

const READER = ['*:read', 'profile:write'];

/** What each role of an operator permits. `users:lock_out` is for signing users out and disabling them. */
export const ROLES = {
  admin: { description: 'Admin: may do everything', permissions: ['*'] },
  support: {
    description: 'Support: may read, sign users out, disable them, and revoke consents',
    permissions: [...READER, 'users:lock_out', 'consents:write'],
  },
  viewer: { description: 'Viewer: may read', permissions: READER },
};

export type Role = keyof typeof ROLES;

export function permissionsOf(scopes: readonly string[]): string[] {
  return Object.entries(SCOPES).flatMap(([scope, { permissions }]) => (scopes.includes(scope) ? permissions : []));
}

/** Whether the actor has one of these permissions. */
export function can({ permissions }: Actor, ...wanted: string[]): boolean {
  return wanted.some((each) => ['*', each, each.replace(/^\w+/, '*')].some((granted) => permissions.includes(granted)));
}

/** The scopes that give one of these permissions. */
export function scopesFor(wanted: string[]): string[] {
  return Object.keys(SCOPES).filter((scope) => can({ permissions: permissionsOf([scope]) }, ...wanted));
}

/** Throws unless the actor has one of these permissions. */
export function checkPermission(actor: Actor, ...wanted: string[]): void {
  if (can(actor, ...wanted)) return;
  if (!actor.role) throw new Failure('insufficient_scope', `this needs the permission ${wanted.join(' or ')}`);
  throw new Failure('insufficient_scope', `your role is ${actor.role}, which does not allow this; ask an admin`, {
    hint: `an admin can do it, or change the role: postern operators update ${actor.id} --role ROLE`,
  });
}

/** Only an admin's input is trusted. Any other actor may be passing on what a customer typed. */
export const isAdmin = (actor: Actor): boolean => actor.permissions.includes('*') && !actor.organizationId;

export function needsAdmin(what: string): Failure {
  return new Failure('insufficient_scope', `${what} only with postern:admin`);
}

/** An id is a token's `sub`, and may be its audience. So only an admin may choose an id, or a secret. */
export function checkAdminFields(actor: Actor, input: JsonObject, ...fields: string[]): void {
  const chosen = fields.find((field) => input[field]);
  if (chosen && !isAdmin(actor)) throw needsAdmin(`${chosen} can be chosen`);
}
