import { z } from 'zod';
import { text } from '../../core/fields.js';
import type { JsonObject } from '../../core/index.js';
import { defineEntity } from '../../management/define-entity.js';
import { field } from '../../management/field-info.js';
import { defineOperation, reading } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import { presentStored, problemsShape, reference, storedShape } from '../../management/shapes.js';
import { connectionSection } from './config.js';
import {
  type Connection,
  callbackUrl,
  connectionInput,
  connectionUrl,
  effectiveGrantAge,
  readConnection,
} from './connections.js';
import { connectionEffects } from './effects.js';
import { connectionProblems } from './problems.js';
import { connectionRow, type PreparedConnection, prepareConnection } from './save.js';
import {
  type ConnectionType,
  connectionPatchSchema,
  connectionSchema,
  LOGIN_TYPES,
  newConnectionSchema,
} from './schemas.js';
import { otherDefault } from './serving.js';
import { connectionWarnings } from './warnings.js';

const { client_secret, idp_metadata_xml, ...answered } = connectionSchema.required({ type: true, name: true })
  .shape as z.ZodRawShape;
const shape = z.looseObject({
  ...answered,
  ...storedShape,
  ...problemsShape,
  claim_mapping: z.record(z.string(), z.string()).optional(),
  callback_url: z.string().optional(),
  ...Object.assign({}, ...Object.values(LOGIN_TYPES).map(({ answerShape }) => answerShape)),
});

/** A deleted connection stays in resources' `connection_ids`: an empty list would admit users of the defaults. */
export const connections = defineEntity<Connection, JsonObject, PreparedConnection>({
  name: 'connection',
  plural: 'connections',
  idPrefix: 'conn',
  description: 'The ways in which your users sign in.',
  deleteEffect: 'its users, and their consents and grants, go with it',
  fields: connectionPatchSchema,
  createFields: newConnectionSchema,
  longMember: 'idp_metadata_xml',
  columns: { Name: 'name', Type: 'type', At: 'issuer', Organization: 'organization_id', Default: 'default' },
  filters: {
    organization_id: reference('organization'),
    type: field(text(20).optional(), 'Type', { help: Object.keys(LOGIN_TYPES).join(', ') }),
  },
  organizationColumn: 'organization_id',
  config: connectionSection,

  shape,
  read: readConnection,
  toInput: connectionInput,
  present(connection, { base }) {
    const { id, fields } = connection;
    return {
      id,
      ...(LOGIN_TYPES[fields.type].present?.(fields, connectionUrl(base, id, 'metadata')) ?? fields),
      organization_id: connection.organizationId,
      default: connection.isDefault,
      max_grant_age: effectiveGrantAge(fields),
      callback_url: fields.type === 'password' ? undefined : callbackUrl(base, id, fields.type),
      ...presentStored(connection),
    };
  },
  writeOnly: ({ sealedSecret, fields }) => ({
    client_secret: sealedSecret,
    idp_metadata_xml: 'idp' in fields && fields.idp,
  }),
  relatedIds: ({ id, organizationId }) => ({ connectionId: id, organizationId }),
  warnings: ({ db }, connection) => connectionWarnings(db, connection),

  keepsName: true,
  problems: connectionProblems,
  effects: ({ db }, before, after) => (after ? connectionEffects(db, before, after) : []),
  prepare: prepareConnection,
  toRow: connectionRow,
  afterSave: async (_context, _connection, { prepared }) => ({ warnings: prepared.notes }),
  release: async ({ db }, { id }) =>
    void (await db.updateTable('connections').set({ is_default: 0 }).where('id', '=', id).execute()),
  async countDependents(db, id) {
    const users = db.selectFrom('users').select('id').where('connection_id', '=', id);
    return {
      user: await countOf(users),
      consent: await countOf(db.selectFrom('consents').where('user_id', 'in', users)),
    };
  },

  actions: [
    {
      name: 'testConnection',
      summary: 'Make a link that tries a sign-in, and shows its claims',
      event: 'connection.test',
      path: ':test',
      answer: z.looseObject({ test_url: z.string(), expire_time: z.string() }),
      run: async (context, connection) => context.logins.testLink(connection),
    },
  ],
});

/** For the dashboard: whether a connection of this type is a default already. */
export const hasDefaultConnection = defineOperation({
  ...reading('has default connection', 'connections:read'),
  run: async ({ db }, { param }) => (await otherDefault(db, param('type') as ConnectionType, '')) !== undefined,
});
