import { z } from 'zod';
import type { JsonObject } from '../core/index.js';
import type { Text } from '../core/message.js';
import { parse } from '../core/validation.js';
import { advisoryLock, type Db, readFact, replaceFact } from '../platform/database/index.js';
import type { Inspection } from './entity.js';
import {
  type Context,
  changesIn,
  defineOperation,
  type Operation,
  type OperationHeader,
  titleOf,
} from './operation.js';
import { named } from './shapes.js';
import { checkVersion, readVersion, storeReceipt } from './versions.js';

interface SettingDefinition<Value> {
  /** Also names the setting's route, its permissions, and its member in API responses. */
  name: string;
  /** The first word of the setting's event types. Default: `name`. */
  eventName?: string;
  fields: z.ZodObject & z.ZodType<Value>;
  shape?: z.ZodObject;
  longMember?: string;
  present?(value: Value, context: Context): object;
  writeOnly?(value: Value): JsonObject;
  /** What a change breaks. */
  effects?(context: Context, before: Value, after: Value): Promise<Text[]>;
  /** Refreshes an in-memory copy of the setting. */
  reload?(context: Context): Promise<void>;
}

export interface Setting<Value> {
  fields: z.ZodObject;
  shape: z.ZodObject;
  /** Returns undefined if the setting has never been changed. */
  find(db: Db): Promise<Value | undefined>;
  read(db: Db): Promise<Value>;
  write(trx: Db, patch: JsonObject): Promise<Value>;
  get: Operation<Record<string, JsonObject>>;
  update: Operation;
  inspect: Operation<Inspection>;
  operations: Operation[];
}

/** Defines an object that exists exactly once, such as the branding. */
export function defineSetting<Value extends JsonObject>(definition: SettingDefinition<Value>): Setting<Value> {
  const { name, eventName = name, fields, shape = fields.loose(), longMember, present = (value) => value } = definition;

  async function find(db: Db): Promise<Value | undefined> {
    const stored = await readFact(db, name);
    return stored === undefined ? undefined : JSON.parse(stored);
  }
  const read = async (db: Db): Promise<Value> => (await find(db)) ?? (parse(fields, {}) as Value);

  async function write(trx: Db, patch: JsonObject): Promise<Value> {
    await advisoryLock(trx, name);
    const before = await read(trx);
    // Only the patch is validated, so that a value that an earlier release stored doesn't block other changes.
    const changed = Object.entries(parse(fields, patch)).filter(([key]) => key in patch);
    const value: Value = { ...before, ...Object.fromEntries(changed) };
    if (JSON.stringify(value) !== JSON.stringify(before)) await replaceFact(trx, name, JSON.stringify(value));
    return value;
  }

  const describe = (verb: string, access: 'read' | 'write'): OperationHeader => ({
    ...titleOf(`${verb} ${name}`),
    event: `${eventName}.${verb}`,
    kind: access === 'read' ? 'read' : 'change',
    permissions: [`${name}:${access}`],
  });
  const answer = z.looseObject({ [name]: named(name, shape) });
  const get = defineOperation({
    ...describe('get', 'read'),
    route: { method: 'GET', path: `/${name}` },
    answer,
    async run(context) {
      await definition.reload?.(context);
      return { [name]: present(await read(context.db), context) as JsonObject };
    },
  });
  const update = defineOperation({
    ...describe('update', 'write'),
    route: { method: 'PATCH', path: `/${name}`, longMember },
    rawBody: fields,
    dryRunMembers: [],
    answer,
    async run(context, call) {
      await advisoryLock(context.db, name);
      const before = await read(context.db);
      checkVersion(call, before);
      const value = await write(context.db, call.body);
      context.effects.push(...((await definition.effects?.(context, before, value)) ?? []));
      await storeReceipt(context, call, value);
      context.event.changes = changesIn(call.body);
      return { [name]: present(value, context) };
    },
    finish: async (context, saved) => (await definition.reload?.(context)) ?? saved,
  });
  const inspect = defineOperation({
    ...describe('inspect', 'read'),
    async run(context, call) {
      const values = await read(context.db);
      const writeOnly = definition.writeOnly?.(values) ?? {};
      return { ...(await readVersion(context, values, call)), values, warnings: [], writeOnly };
    },
  });
  return { fields, shape, find, read, write, get, update, inspect, operations: [get, update, inspect] };
}
