import { sql } from 'kysely';
import { z } from 'zod';
import { found } from '../../core/index.js';
import type { EntityDefinition } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import type { Condition } from '../../management/rows.js';
import { reference } from '../../management/shapes.js';
import type { Db } from '../../platform/database/index.js';
import { getOrganization } from '../organizations/organizations.js';
import { getResource } from '../resources/resources.js';
import { type Client, type ClientKind, KINDS, readClient } from './clients.js';
import { type ClientView, clientShape, presentClient } from './present.js';
import { clientProblems } from './problems.js';

const MAX_SORTED = 5000;

/** Matches a resource's own clients, and the clients without an owner that a user has authorized at the resource. */
async function usedAt(db: Db, resourceId: string): Promise<Condition> {
  const isAllowed = sql<boolean>`exists (select 1 from consents where client_id = guest.id and consents.resource_id || '' = ${resourceId})`;
  const guests = db
    .selectFrom('clients as guest')
    .select('guest.id')
    .where('guest.resource_id', 'is', null)
    .where('guest.organization_id', 'is', null)
    .where(isAllowed);
  if (!(await guests.limit(1).executeTakeFirst())) return sql`resource_id = ${resourceId}`;
  // No index orders both groups. Sorting is faster for few clients, and scanning all clients in order for many.
  const own = await countOf(db.selectFrom('clients').where('resource_id', '=', resourceId), MAX_SORTED);
  return sql`(${own < MAX_SORTED ? sql`resource_id` : sql`resource_id || ''`} = ${resourceId} or id in ${guests})`;
}

/** The hooks that read clients. A client whose kind `kindsFor` does not return is reported as not found. */
export function clientReads(
  type: string,
  kindsFor: (context: Context) => ClientKind[],
): Partial<EntityDefinition<Client, ClientView, undefined>> {
  return {
    table: 'clients',
    member: 'client',
    shape: clientShape,
    createAnswer: { plain_secret: z.string().optional() },
    read: readClient,
    present: presentClient,
    problems: clientProblems,
    keepsName: true,
    toInput: ({ fields: { vouched: _, ...fields }, disabled }) => ({ ...fields, disabled }),
    relatedIds: ({ id, resourceId, organizationId }) => ({ clientId: id, resourceId, organizationId }),
    assertVisible(context, { id, kind }) {
      const visibleKind = kindsFor(context).find((each) => each === kind);
      found(visibleKind, type, id);
    },

    filters: {
      kind: z.enum(KINDS).exclude(['credential']).optional(),
      organization_id: reference('organization'),
      resource_id: reference('resource'),
      used_at: reference('resource', 128, {
        flag: '--used-at',
        help: 'Its own clients, and those of no resource that a user has allowed there.',
      }),
    },
    conditions: {
      // `listCondition` applies this filter.
      kind: () => sql`true`,
      organization_id: async (id, { db }) => sql`organization_id = ${(await getOrganization(db, id)).id}`,
      resource_id: async (id, { db }) => sql`resource_id = ${(await getResource(db, id)).id}`,
      used_at: (id, { db }) => usedAt(db, id),
    },
    listCondition(context, { kind, used_at, organization_id, resource_id }) {
      const kinds = kindsFor(context).filter((each) => each === (kind ?? each));
      // The index on kind helps only to list a single kind in order. Otherwise, `||` makes the planner ignore it.
      const column = kinds.length === 1 && !(used_at ?? organization_id ?? resource_id) ? sql`kind` : sql`kind || ''`;
      return sql`${column} in (${sql.join(kinds.length ? kinds : [''])})`;
    },
  };
}
