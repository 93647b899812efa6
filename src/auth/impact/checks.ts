import { Failure } from '../../core/failure.js';
import { findClient } from '../../modules/clients/clients.js';
import { findConnection } from '../../modules/connections/connections.js';
import { hasLoginMethod } from '../../modules/connections/serving.js';
import { checkDomain, checkDomainOwner } from '../../modules/domains/email-rules.js';
import { findOrganization } from '../../modules/organizations/organizations.js';
import { findResource } from '../../modules/resources/resources.js';
import { findUser } from '../../modules/users/users.js';
import type { ObjectReader } from '../../platform/cache.js';
import type { Db } from '../../platform/database/tables.js';
import { enabled } from '../access/access.js';
import { checkMachine } from '../access/machines.js';
import { checkRoles } from '../access/scope-limits.js';
import { assertGrantActive, grantRevoked, loadGrant } from '../tokens/grants.js';
import type { Kind } from './candidates.js';

// Asks the access rules about one object. Each check throws a Failure if the object has no access.

/** The access that an object has. */
export interface Allowed {
  scopes?: string[];
  /** The resources that an organization's client gets tokens for. */
  resourceIds?: string[];
  userId?: string;
  clientId?: string;
}

export interface Subject {
  kind: Kind;
  id: string;
}

/** An object that had access before the change, and has less afterwards. */
export interface Loss extends Subject, Allowed {
  /** Set if it loses all access. Otherwise `scopes` has the scopes that it loses. */
  refusal?: Pick<Failure, 'reason' | 'message'>;
}

type Check = (objects: ObjectReader, id: string, base: string) => Promise<Allowed>;

const findHasLoginMethod = (db: Db, key: string): Promise<boolean> => hasLoginMethod(db, JSON.parse(key));

export const CHECKS: Record<Kind, Check> = {
  async resources(objects, id) {
    const { connection_ids, gateway } = enabled('resource', await findResource(objects.db, id)).fields;
    // Most resources have the same connections, and share one answer.
    const key = JSON.stringify({ connection_ids, gateway: gateway && { forward: gateway.forward } });
    if (await objects.get(findHasLoginMethod, key)) return {};
    throw new Failure('no_connection', 'there is no way to sign in');
  },

  /** The rules that apply at every resource, with the profile of the user's latest sign-in. */
  async users(objects, id) {
    const { connectionId, fields } = enabled('user', await findUser(objects.db, id));
    const connection = enabled('connection', await objects.get(findConnection, connectionId));
    if (connection.organizationId)
      enabled('organization', await objects.get(findOrganization, connection.organizationId));
    checkDomain(connection, fields);
    await checkDomainOwner(objects, connection, fields.email);
    checkRoles('connection', connection, fields);
    return {};
  },

  async grants(objects, id) {
    const { grant, scopes } = await assertGrantActive(objects, await loadGrant(objects.db, id));
    if (grant.expireTime <= Date.now()) throw grantRevoked();
    return { scopes, userId: grant.userId, clientId: grant.clientId };
  },

  async clients(objects, id, base) {
    const { scopes, targets } = await checkMachine(objects, base, await findClient(objects.db, id));
    return { scopes, resourceIds: targets?.map((resource) => resource.id) };
  },
};
