import { sql } from 'kysely';
import { z } from 'zod';
import { excerpt, shellWord } from '../../core/text.js';
import { defineOperation, reading } from '../../management/operation.js';
import type { Db } from '../../platform/database/tables.js';
import { allCredentials, hasScope } from './credentials.js';

// A login backend with a wrong secret fails at the token endpoint, where nothing says which sign-in it was for.

export interface BackendRefusal {
  message: string;
  hint: string;
}

/** Explains a sign-in at this bridge that got no user, if a credential that could post one was refused meanwhile. */
export async function backendRefusalOf(
  db: Db,
  bridgeId: string,
  since: number,
  until: number,
): Promise<BackendRefusal | undefined> {
  const backends = (await allCredentials(db)).filter(
    ({ fields }) => hasScope(fields.scopes, ['postern:bridge']) && (fields.connection_id ?? bridgeId) === bridgeId,
  );
  const ids = ['', ...backends.map(({ id }) => id)];
  const event = await db
    .selectFrom('events')
    .select('client_id')
    .where('reason', '=', 'invalid_client')
    .where('create_time', '>=', since)
    .where('create_time', '<=', until)
    .where('type', '=', 'token.machine')
    // The backend may also have the id of a credential that was deleted, or of another installation.
    .where(
      sql<boolean>`(client_id in (${sql.join(ids)}) or (client_id like 'cred!_%' escape '!' and client_id not in (select id from clients where kind = 'credential')))`,
    )
    .orderBy('create_time')
    .executeTakeFirst();
  if (!event?.client_id) return undefined;
  const known = backends.find(({ id }) => id === event.client_id);
  const credential = `the credential ${known ? `"${excerpt(known.fields.name ?? '')}" (${known.id})` : event.client_id}`;
  const fix = known
    ? `postern credentials ${known.disabled ? 'enable' : 'secrets list'} ${shellWord(known.id)}`
    : `postern credentials create --name NAME --scope postern:bridge --connection ${shellWord(bridgeId)}`;
  const cause = !known
    ? 'there is no such credential'
    : known.disabled
      ? 'it is disabled'
      : 'its secret was wrong or has expired';
  return {
    message: `no user was posted, and ${credential} was refused during this sign-in: ${cause}`,
    hint: `if your login backend uses that credential, it cannot say who signed in; give it a working POSTERN_CLIENT_ID and POSTERN_CLIENT_SECRET: ${fix}`,
  };
}

/** For the timeline of a sign-in that is still waiting. */
export const findBackendRefusal = defineOperation({
  ...reading('find backend refusal', 'events:read'),
  body: z.strictObject({ since: z.int(), until: z.int() }),
  async run({ db, activity }, { param, body }) {
    await activity.flush();
    return backendRefusalOf(db, param('connection_id'), body.since, body.until);
  },
});
