import { domainToASCII } from 'node:url';
import { z } from 'zod';
import { Failure } from '../http/failure.js';
import type { JsonObject } from '../http/input.js';
import { exclusively } from '../store/facts.js';
import type { Db, Tables } from '../store/tables.js';
import { chosenId, DAY, flag, integer, invalid, parse, scopeName, secureUrl, setOf, text } from './fields.js';
import { changedRow, found, freeId, fromRow, type Noun, newRow, remove } from './nouns.js';
import { type Page, pageQuery, readPage } from './paging.js';

const domain = text(253)
  .overwrite((name) => domainToASCII(name.replace(/^@/, '')) || name)
  .regex(/^[a-z\d-]+(\.[a-z\d-]+)*$/, 'must be a domain such as example.com');

const loginUrl = secureUrl.refine(
  (url) => !['state', 'login_request_id'].some((name) => new URL(url).searchParams.has(name)),
  'must not have its own state or login_request_id parameter: Postern adds those',
);

export const connectionSchema = z.strictObject({
  type: z.literal('bridge'),
  name: text(200),
  login_url: loginUrl,
  require_verifier: flag.default(false),
  default: flag.optional(),
  max_grant_age: integer(1, 3650 * DAY).optional(),
  allowed_domains: setOf(domain, 200).default([]),
  role_scopes: z.record(text(255), setOf(scopeName, 200)).optional(),
  disabled: flag.default(false),
});
export const newConnectionSchema = connectionSchema.extend({ id: chosenId.optional() });

export type ConnectionFields = Omit<z.output<typeof connectionSchema>, 'disabled' | 'default'>;
export interface Connection extends Noun<ConnectionFields> {
  isDefault: boolean;
}

const ONE_BRIDGE = 'a resource has at most one bridge, since two could post the same sub';

function read(row: Tables['connections']): Connection {
  return { ...fromRow<ConnectionFields>(row), isDefault: row.is_default === 1 };
}

export function callbackUrl(base: string, connectionId: string): string {
  return `${base}/sso/v1/connections/${connectionId}/partner:callback`;
}

export async function findConnection(db: Db, id: string): Promise<Connection | undefined> {
  const row = await db.selectFrom('connections').selectAll().where('id', '=', id).executeTakeFirst();
  return row && read(row);
}

export async function getConnection(db: Db, id: string): Promise<Connection> {
  return found(await findConnection(db, id), 'connection', id);
}

export function listConnections(db: Db, query: JsonObject): Promise<Page<Connection>> {
  return readPage(db.selectFrom('connections').selectAll(), parse(pageQuery, query), read);
}

/** The connections that a resource's `connection_ids` stand for, disabled ones too. */
export async function connectionsFor(db: Db, ids: string[]): Promise<Connection[]> {
  const all = db.selectFrom('connections').selectAll();
  return (await (ids.length ? all.where('id', 'in', ids) : all.where('is_default', '=', 1)).execute()).map(read);
}

export async function checkConnectionIds(db: Db, ids: string[]): Promise<void> {
  if (!ids.length) return;
  const connections = await connectionsFor(db, ids);
  const unknown = ids.find((id) => !connections.some((connection) => connection.id === id));
  if (unknown) throw invalid(`connection_ids has ${unknown}, which is not a connection`);
  if (connections.length > 1) throw invalid(`connection_ids has ${connections.length} bridges; ${ONE_BRIDGE}`);
}

/** Unless told, the first connection is the default. */
async function decideDefault(trx: Db, id: string, wanted: boolean | undefined): Promise<number> {
  const others = trx.selectFrom('connections').select('id').where('id', '!=', id).limit(1);
  if (wanted === undefined) return Number(!(await others.executeTakeFirst()));
  const rival = wanted && (await others.where('is_default', '=', 1).executeTakeFirst());
  if (rival) {
    throw new Failure('conflict', `default: ${rival.id} is already the default bridge, and ${ONE_BRIDGE}`);
  }
  return Number(wanted);
}

export function createConnection(db: Db, input: JsonObject): Promise<Connection> {
  const { id: chosen, disabled, default: wanted, ...fields } = parse(newConnectionSchema, input);
  return exclusively(db, async (trx) => {
    const id = await freeId(trx, 'connections', 'conn', chosen);
    const row = { ...newRow(id, fields, disabled), is_default: await decideDefault(trx, id, wanted) };
    await trx.insertInto('connections').values(row).execute();
    return read(row);
  });
}

export function updateConnection(db: Db, id: string, patch: JsonObject): Promise<Connection> {
  return exclusively(db, async (trx) => {
    const current = await getConnection(trx, id);
    const merged = { ...current.fields, disabled: current.disabled, default: current.isDefault, ...patch };
    const { disabled, default: wanted, ...fields } = parse(connectionSchema, merged);
    const row = { ...changedRow(fields, disabled), is_default: await decideDefault(trx, id, wanted) };
    await trx.updateTable('connections').set(row).where('id', '=', id).execute();
    return getConnection(trx, id);
  });
}

/** Its id stays in resources' `connection_ids`: an emptied list would open them to the default connection's users. */
export function deleteConnection(db: Db, id: string): Promise<void> {
  return remove(db, 'connections', 'connection', id);
}
