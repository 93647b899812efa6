import { sql } from 'kysely';
import type { Db } from '../../platform/database/index.js';
import type { EventDetails } from '../../platform/events/rows.js';
import type { RelatedIds } from '../../platform/events/trace.js';

const REVOKING_REASONS = ['refresh_token_reused', 'code_reused'];

/** The management changes that end a grant, and the ids that they must share with it. */
const ENDING_CHANGES = {
  'user.revoke': ['user_id'],
  'user.update': ['user_id'],
  'user.change_sub': ['user_id', 'resource_id'],
  'password.set': ['user_id'],
  'user.delete': ['user_id'],
  'consent.delete': ['user_id', 'client_id', 'resource_id'],
  'client.delete': ['client_id'],
  'client.unregister': ['client_id'],
  'organization.delete': ['organization_id'],
  'connection.update': ['connection_id'],
  'connection.delete': ['connection_id'],
  'resource.delete': ['resource_id'],
} as const;

/** An update revokes grants only if its event has `grant_ended` set. */
const ENDING_UPDATES: Record<string, string> = {
  'user.update': "the user's address, roles or groups were changed",
  'connection.update': "the connection's provider was changed",
};

/** Answers "why was I signed out?" for a flow whose grant is gone, as far as the events still tell. */
export async function explainRevocation(db: Db, flowId: string): Promise<{ involved: RelatedIds; cause: string }> {
  const events = db.selectFrom('events').selectAll().orderBy('create_time').orderBy('id').limit(1);
  const ofFlow = events.where('flow_id', '=', flowId);
  const step = await ofFlow.where('user_id', 'is not', null).executeTakeFirst();
  if (!step) return { involved: {}, cause: 'its grant has ended, and the events of its sign-in are no longer kept' };

  const own = ofFlow.where((row) =>
    row('reason', 'in', REVOKING_REASONS).or(row('type', '=', 'token.revoke').and('reason', 'is', null)),
  );
  const changes = Object.entries(ENDING_CHANGES).map(([type, columns]) =>
    events
      .where('type', '=', type)
      .where('create_time', '>=', step.create_time)
      // A change of sub ends only the grants before the sign-in that brought it.
      .$if(type === 'user.change_sub', (all) => all.where('flow_id', '!=', flowId))
      // coalesce makes the planner use the index on type, which matches far fewer rows than a resource or client id.
      .where((row) =>
        row.and([
          sql<boolean>`coalesce(reason, '') = ''`,
          row('grant_ended', '>=', Number(type in ENDING_UPDATES)),
          ...columns.map((column) => sql<boolean>`coalesce(${sql.ref(column)}, '-') = ${step[column] ?? ''}`),
        ]),
      ),
  );
  const found = await Promise.all([own, ...changes].map((query) => query.executeTakeFirst()));
  const [ending] = found.filter((event) => event !== undefined).sort((a, b) => a.create_time - b.create_time);
  const changed: NonNullable<EventDetails['changes']> = JSON.parse(ending?.changes ?? '[]');
  const isDisabled =
    ending?.type === 'user.update' && changed.some(({ field, value }) => field === 'disabled' && value);
  const what = isDisabled
    ? 'the user was disabled'
    : ending && (ENDING_UPDATES[ending.type] ?? ending.reason ?? ending.type);
  const by = ending?.actor_id ? ` by ${ending.actor_id}` : '';
  return {
    involved: {
      resourceId: step.resource_id ?? undefined,
      clientId: step.client_id ?? undefined,
      userId: step.user_id ?? undefined,
      connectionId: step.connection_id ?? undefined,
      organizationId: step.organization_id ?? undefined,
    },
    cause: ending
      ? `its grant was ended at ${new Date(ending.create_time).toISOString()}: ${what}${by} (${ending.id})`
      : 'its grant has ended, and no event says why: either it went unused for longer than refresh_token_expiry, or that event is not written yet or no longer kept',
  };
}
