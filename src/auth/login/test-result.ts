import type { Context } from 'koa';
import { Failure, type JsonObject } from '../../core/index.js';
import { type Connection, isExternal } from '../../modules/connections/connections.js';
import { connectionWarnings } from '../../modules/connections/warnings.js';
import { findOrganization } from '../../modules/organizations/organizations.js';
import { fitsInToken } from '../../modules/resources/token-size.js';
import { type Identity, identitiesOf } from '../../modules/users/identity.js';
import { findUserBySub } from '../../modules/users/users.js';
import type { Db } from '../../platform/database/index.js';
import { traceOf } from '../../platform/events/trace.js';
import { mapClaims } from '../../platform/providers/mapping.js';
import { enabled } from '../access/access.js';
import { checkRoles } from '../access/scope-limits.js';
import { endFlow } from './cookies.js';
import type { Flow } from './flows.js';
import type { LoginServices } from './services.js';

const displayValue = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value));

function rows(values: object, source: (name: string) => string | undefined = () => undefined): object[] {
  return Object.entries(values).flatMap(([name, value]) =>
    value === undefined ? [] : { name, value: displayValue(value), source: source(name) },
  );
}

/** Checks what else could block this user besides the connection's own rules. Returns warnings. */
async function checkStored(
  db: Db,
  connection: Connection,
  { sub, profile, organization }: Identity,
): Promise<string[]> {
  const user = await findUserBySub(db, connection.id, sub);
  const own = connection.organizationId
    ? await findOrganization(db, connection.organizationId)
    : organization?.externalId && (await findOrganization(db, organization.externalId, 'external_id'));
  if (user) enabled('user', user);
  if (own) enabled('organization', own);
  if (!fitsInToken({ ...profile, picture: undefined, groups: undefined }, []))
    throw new Failure('claims_too_large', "this user's roles and attributes would not fit in an access token of 7 KiB");
  return fitsInToken({ ...profile, picture: undefined }, [])
    ? []
    : ['these groups do not fit in an access token, and are left out of it; role_scopes still sees them all'];
}

/** A row for each organization, with the user's rights in it or the reason why it cannot be chosen. */
async function describeMemberships(db: Db, connection: Connection, identity: Identity): Promise<object> {
  const described: Record<string, unknown> = {};
  const failures: Failure[] = [];
  for (const member of identitiesOf(identity)) {
    const { organization, profile, allowedScopes: allowed_scopes } = member;
    const label = `organization ${organization?.externalId}`;
    try {
      checkRoles('connection', connection, profile);
      await checkStored(db, connection, member);
      described[label] = { name: organization?.name, roles: profile.roles, groups: profile.groups, allowed_scopes };
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      described[label] = `refused: ${error.message} (${error.reason})`;
      failures.push(error);
    }
  }
  if (failures.length === identity.memberships?.length) throw failures[0];
  return described;
}

/** The last step of a connection test. It creates no user, organization or grant. */
export async function showTestResult(
  { store, pages, activity }: LoginServices,
  ctx: Context,
  flow: Flow,
  connection: Connection,
  identify: () => Promise<Identity>,
  { claims, advice }: { claims?: JsonObject; advice?: string },
): Promise<void> {
  await endFlow(store, ctx, flow);
  const mapped = claims && isExternal(connection) ? mapClaims(connection.fields, claims) : {};
  let values: object = Object.fromEntries(Object.entries(mapped).map(([field, entry]) => [field, entry?.value]));
  let failure: Failure | undefined;
  const warnings = [...(await connectionWarnings(store.db, connection)), ...(advice?.split(' | ') ?? [])];
  try {
    const identity = await identify();
    const { sub, profile, organization } = identity;
    values = { sub, ...profile, oid: connection.organizationId, external_oid: organization?.externalId };
    if (identity.memberships) {
      values = { ...values, ...(await describeMemberships(store.db, connection, identity)) };
    } else {
      values = { ...values, 'scopes allowed by role_scopes': checkRoles('connection', connection, profile) };
      warnings.push(...(await checkStored(store.db, connection, identity)));
    }
    activity.succeeded(traceOf(ctx), 'login.callback', `a test of ${connection.fields.name} succeeded`, advice);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    [ctx.state.failure, failure, ctx.status] = [error, error, error.status];
  }

  pages.render(ctx, 'test-result', {
    name: connection.fields.name,
    reason: failure?.reason,
    failure,
    warnings,
    mapped: rows(values, (field) => mapped[field as keyof typeof mapped]?.claim),
    received: claims && rows(claims),
    isExternal: isExternal(connection),
  });
}
