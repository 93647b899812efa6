import { Failure } from '../../core/failure.js';
import { msg } from '../../core/message.js';
import { disabledProblem } from '../../management/disabled-problem.js';
import type { Problem } from '../../management/entity.js';
import { uncached } from '../../platform/cache.js';
import type { Db } from '../../platform/database/tables.js';
import { type Connection, getConnection } from '../connections/connections.js';
import { ssoOrganizationOf } from '../domains/domains.js';
import { checkDomain, checkDomainOwner } from '../domains/email-rules.js';
import { organizationProblems } from '../organizations/problems.js';
import type { User } from './users.js';

// The reasons why an enabled user cannot sign in.

async function passwordProblems(db: Db, id: string): Promise<Problem[]> {
  const own = await db.selectFrom('passwords').selectAll().where('user_id', '=', id).executeTakeFirst();
  if (!own || own.hash || Date.now() < (own.link_expire_time ?? 0)) return [];
  const [summary, state] = own.link_hash
    ? ['Password link expired', 'has expired']
    : ['No password', 'no longer works'];
  const message = msg`this user has no password, and their link ${state}`;
  return [{ summary, message: message.with({ command: ['users', 'reset-password', id] }) }];
}

async function addressProblems(db: Db, connection: Connection, { fields }: User): Promise<Problem[]> {
  try {
    checkDomain(connection, fields);
    await checkDomainOwner(uncached(db), connection, fields.email);
    return [];
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const owner = error.reason === 'sso_required' && (await ssoOrganizationOf(uncached(db), fields.email));
    const command = owner ? ['orgs', 'show', owner] : ['connections', 'show', connection.id];
    return [{ summary: 'Address refused', message: msg`this user cannot sign in: ${error.message}`.with({ command }) }];
  }
}

/** A user belongs to the organization of their connection, and to each organization in which they have a consent. */
async function membershipProblems(db: Db, { organizationId }: Connection, { id }: User): Promise<Problem[]> {
  const consents = db.selectFrom('consents').select('organization_id').distinct().where('user_id', '=', id);
  const ids = new Set([organizationId, ...(await consents.execute()).map((row) => row.organization_id ?? undefined)]);
  const problems = [...ids].map((each) => organizationProblems(db, each, 'this user has no access as its member'));
  return (await Promise.all(problems)).flat();
}

export async function userProblems(db: Db, user: User): Promise<Problem[]> {
  const connection = await getConnection(db, user.connectionId);
  return [
    ...(connection.disabled ? [disabledProblem('connection', connection.id, 'this user cannot sign in')] : []),
    ...(await membershipProblems(db, connection, user)),
    ...(await passwordProblems(db, user.id)),
    ...(await addressProblems(db, connection, user)),
  ];
}
