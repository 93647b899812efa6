import { type RawBuilder, type SelectQueryBuilder, sql } from 'kysely';
import { digestOf, newOrderedId } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { type Db, finder, prepared, singleRow, type Tables } from '../../platform/database/index.js';
import { ALL_EVENTS } from '../../platform/events/rows.js';
import type { ClientFields } from '../clients/clients.js';
import { withoutLoopbackPort } from '../clients/redirect-uris.js';
import { externalUserId } from '../users/hook-subs.js';

/** A consent applies to one combination of parties. If any party differs, the user is asked again. */
export interface Consent extends Parties {
  id: string;
  sub: string;
  clientName: string;
  scopes: string[];
  grantTime: number;
  /** When the client last got a token or called a tool through the gateway. Undefined if the consent has no grant left. */
  lastUsedTime: number | undefined;
}

function digest({ userId, organizationId, clientId, resourceId, redirectUri }: Parties): string {
  return digestOf(userId, organizationId, clientId, resourceId, withoutLoopbackPort(redirectUri));
}

type NamedRow = Tables['consents'] &
  Record<'sub' | 'client', string | null> &
  Record<'token_time' | 'call_time', number | null>;

// A grant's id has the same suffix as the id of its flow, and the grant's events are stored under the flow's id.
const LAST_CALL = sql<number | null>`max((
  select create_time from ${ALL_EVENTS} as events
  where flow_id = 'flw_' || substr(grants.id, 5) and tool is not null
  order by create_time desc limit 1
))`;

export function selectConsents(db: Db): SelectQueryBuilder<Tables, 'consents', NamedRow> {
  return db
    .selectFrom('consents')
    .selectAll()
    .select(({ selectFrom }) => [
      externalUserId('consents').as('sub'),
      selectFrom('clients').select('fields').whereRef('clients.id', '=', 'consents.client_id').as('client'),
      selectFrom('grants')
        .select(({ fn }) => fn.max('last_used_time').as('time'))
        .whereRef('consent_id', '=', 'consents.id')
        .where('serial', '>', 0)
        .as('token_time'),
      selectFrom('grants').select(LAST_CALL.as('time')).whereRef('consent_id', '=', 'consents.id').as('call_time'),
    ]);
}

export function readConsent(row: NamedRow): Consent {
  const client: Partial<ClientFields> = JSON.parse(row.client ?? '{}');
  return {
    id: row.id,
    userId: row.user_id,
    sub: row.sub ?? '',
    organizationId: row.organization_id ?? undefined,
    clientId: row.client_id,
    clientName: client.name ?? '',
    resourceId: row.resource_id,
    redirectUri: row.redirect_uri,
    scopes: JSON.parse(row.scopes),
    grantTime: row.grant_time,
    lastUsedTime: Math.max(row.token_time ?? 0, row.call_time ?? 0) || undefined,
  };
}

export type ConsentOwner = Pick<Parties, 'userId' | 'resourceId'>;

/** A user has few consents, but a resource or client has many. `||` makes the planner use the index on the user. */
export function consentsOfUser({ userId, resourceId }: ConsentOwner, clientIds?: string[]): RawBuilder<boolean> {
  const among = clientIds ? sql`and client_id || '' in (${sql.join(clientIds)})` : sql``;
  return sql<boolean>`user_id = ${userId} and resource_id || '' = ${resourceId} ${among}`;
}

export async function findConsents(db: Db, holder: ConsentOwner, clientIds: string[]): Promise<Consent[]> {
  return clientIds.length
    ? (await selectConsents(db).where(consentsOfUser(holder, clientIds)).execute()).map(readConsent)
    : [];
}

export interface Approval {
  /** Every scope that the user has approved, and has not unticked since. */
  scopes: string[];
  /** The scopes that every grant so far has included, on any device. */
  constantScopes: string[];
  openidScopes: string[];
  grantTime: number;
}

const findByParties = finder('consents', 'parties', (row): Approval & { declinedScopes: string[] } => ({
  scopes: JSON.parse(row.scopes),
  constantScopes: JSON.parse(row.constant_scopes),
  declinedScopes: JSON.parse(row.declined_scopes),
  openidScopes: JSON.parse(row.openid_scopes),
  grantTime: row.grant_time,
}));

export async function findApproval(db: Db, subject: Parties): Promise<Approval | undefined> {
  const stored = await findByParties(db, digest(subject));
  return stored && { ...stored, scopes: without(stored.scopes, stored.declinedScopes) };
}

const upsert = prepared((db, row: Tables['consents']) => {
  const { scopes, constant_scopes, declined_scopes, openid_scopes, grant_time } = row;
  return db
    .insertInto('consents')
    .values(row)
    .onConflict((conflict) =>
      conflict.column('parties').doUpdateSet({ scopes, constant_scopes, declined_scopes, openid_scopes, grant_time }),
    )
    .returning('id');
});

const markAuthorized = prepared((db, { id, now }: { id: string; now: number }) =>
  db.updateTable('clients').set({ authorized_time: now }).where('id', '=', id).where('authorized_time', 'is', null),
);

/** Adds to what the user has approved, and returns the consent's id. */
export async function recordConsent(
  trx: Db,
  subject: Parties,
  {
    scopes,
    openidScopes,
    declinedScopes = [],
  }: Pick<Approval, 'scopes' | 'openidScopes'> & { declinedScopes?: string[] },
): Promise<string> {
  const now = Date.now();
  const earlier = (await findByParties(trx, digest(subject))) ?? {
    scopes,
    constantScopes: scopes,
    declinedScopes,
    openidScopes,
  };
  const { rows } = await upsert(trx, {
    id: newOrderedId('usrcnst'),
    create_time: now,
    parties: digest(subject),
    user_id: subject.userId,
    organization_id: subject.organizationId ?? null,
    client_id: subject.clientId,
    resource_id: subject.resourceId,
    redirect_uri: withoutLoopbackPort(subject.redirectUri),
    scopes: JSON.stringify([...new Set([...earlier.scopes, ...scopes])]),
    constant_scopes: JSON.stringify(earlier.constantScopes.filter((scope) => scopes.includes(scope))),
    declined_scopes: JSON.stringify(without([...new Set([...earlier.declinedScopes, ...declinedScopes])], scopes)),
    openid_scopes: JSON.stringify([...new Set([...earlier.openidScopes, ...openidScopes])]),
    grant_time: now,
  });
  await markAuthorized(trx, { id: subject.clientId, now });
  return singleRow(rows).id;
}

export interface Parties {
  resourceId: string;
  clientId: string;
  userId: string;
  organizationId?: string;
  /** The redirect URI of the request, or NO_REDIRECT. */
  redirectUri: string;
}
