import { sql } from 'kysely';
import { z } from 'zod';
import { digestOf, type JsonObject } from '../core/index.js';
import { columnsOf, lockRow } from '../platform/database/index.js';
import type { Change, Entity, EntityDefinition, Identified, PlainObject, SaveAnswer, Verb } from './entity.js';
import { withDefaults } from './entity-defaults.js';
import {
  addToEvent,
  deleteObject,
  getObject,
  isDisabled,
  listObjects,
  prepareChange,
  readObjects,
  saveObject,
  selectObjects,
} from './objects.js';
import { type Call, type Context, changesIn, defineOperation, type OperationHeader, titleOf } from './operation.js';
import { pageQuery } from './paging.js';
import { searchQuery } from './search.js';
import { named, presentWarnings, problemsQuery, warningsShape } from './shapes.js';
import { checkVersion, readVersion, storeReceipt } from './versions.js';

/** Creates the standard operations of an entity. REST, gRPC, the CLI, the dashboard and the SDK are built from them. */
export function defineEntity<
  T extends Identified = PlainObject,
  View extends object = JsonObject,
  Prepared = undefined,
>(definition: EntityDefinition<T, View, Prepared>): Entity<T, View, Prepared> {
  const entity = withDefaults(definition);
  const { name, plural, member, parent, table, longMember, createAnswer } = entity;
  const idParam = `${member}_id`;
  const listPath = parent ? `${parent.path}/{${parent.idParam}}${entity.path}` : entity.path;
  const path = `${listPath}/{${idParam}}`;
  const { read = [`${plural}:read`], write = [`${plural}:write`], ...byVerb } = entity.permissions ?? {};
  const isConfinable = Boolean(entity.organizationColumn ?? parent?.organizationColumn);
  const qualifier = entity.isAlias ? `${parent?.name} ` : '';

  function describe(verb: string, words = name): OperationHeader {
    const isChange = ['create', 'update', 'delete'].includes(verb);
    return {
      ...titleOf(`${verb} ${qualifier}${words}`),
      event: `${name}.${verb}`,
      kind: isChange ? 'change' : 'read',
      permissions: isChange ? (byVerb[verb as Verb] ?? write) : read,
      isConfinable,
      dryRunMembers: isChange ? [] : undefined,
    };
  }

  /** In a transaction, this locks the parent, so that nobody can change or delete the parent before the commit. */
  async function parentOf(context: Context, call: Call): Promise<Record<string, string>> {
    if (!parent) return {};
    const id = call.param(parent.idParam);
    if (context.db.isTransaction) await lockRow(context.db, parent.table, id, 'share');
    return { [parent.idParam]: (await getObject(context, parent, id)).id };
  }

  async function find(context: Context, call: Call): Promise<T> {
    const [owner, id] = [await parentOf(context, call), call.param(idParam)];
    if (context.db.isTransaction) await lockRow(context.db, table, id);
    return getObject(context, entity, id, owner);
  }

  async function findUnchanged(context: Context, call: Call): Promise<T> {
    const object = await find(context, call);
    checkVersion(call, object);
    return object;
  }

  async function save(context: Context, call: Call, change: Change<T, unknown>): Promise<SaveAnswer> {
    context.event.changes = changesIn(change.input);
    const { object, more } = await saveObject(context, entity, change);
    if (call.precondition) await storeReceipt(context, call, await getObject(context, entity, object.id));
    const warnings = [...(more.warnings ?? []), ...((await entity.warnings?.(context, object)) ?? [])];
    return { [member]: await entity.present(object, context), ...more, ...presentWarnings(warnings) };
  }

  async function present(context: Context, { query }: Call, object: T): Promise<View> {
    const view = await entity.present(object, context);
    if (!query.with_problems) return view;
    return { ...view, problems: (!isDisabled(object) && (await entity.problems?.(context, object))) || [] };
  }

  const objectAnswer = z.looseObject({ [member]: named(member, entity.shape) });
  const pageShape = { next_page_token: z.string(), prev_page_token: z.string(), total_size: z.int() };
  const standard = {
    list: defineOperation({
      ...describe('list', plural),
      route: { method: 'GET', path: listPath },
      query: (columnsOf(table).includes('search_key') ? searchQuery : pageQuery).extend({
        ...entity.filters,
        ...(entity.problems && problemsQuery.shape),
      }),
      answer: z.looseObject({ [plural]: z.array(entity.shape), ...pageShape }),
      async run(context, call) {
        const page = await listObjects(context, entity, await parentOf(context, call), call.query);
        const items = await Promise.all(page.items.map((object) => present(context, call, object)));
        return {
          [plural]: items,
          next_page_token: page.nextPageToken,
          prev_page_token: page.prevPageToken,
          total_size: page.totalSize,
        };
      },
    }),
    get: defineOperation({
      ...describe('get'),
      route: { method: 'GET', path },
      query: entity.problems && problemsQuery,
      answer: objectAnswer,
      run: async (context, call) => ({ [member]: await present(context, call, await find(context, call)) }),
    }),
    create: defineOperation({
      ...describe('create'),
      route: { method: 'POST', path: listPath, status: 201, longMember },
      rawBody: entity.createFields,
      answer: objectAnswer.extend({ ...createAnswer, ...warningsShape }),
      prepare: async (context, call) =>
        prepareChange(context, entity, { input: call.body, parent: await parentOf(context, call), before: undefined }),
      run: async (context, call, change) => save(context, call, { ...change, parent: await parentOf(context, call) }),
    }),
    update: defineOperation({
      ...describe('update'),
      route: { method: 'PATCH', path, longMember },
      rawBody: entity.fields,
      answer: objectAnswer.extend(warningsShape),
      prepare: async (context, call) =>
        prepareChange(context, entity, { input: call.body, parent: {}, before: await findUnchanged(context, call) }),
      run: async (context, call, change) =>
        save(context, call, { ...change, before: await findUnchanged(context, call) }),
    }),
    delete: defineOperation<{ isPurging?: true }>({
      ...describe('delete'),
      route: { method: 'DELETE', path },
      answer: z.looseObject({}),
      prepare: async (context, call) => void (await entity.prepareDelete?.(context, (await find(context, call)).id)),
      run: async (context, call) =>
        (await deleteObject(context, entity, await find(context, call))) ? {} : { isPurging: true },
      async finish({ purging }, { isPurging }) {
        if (isPurging) await purging.run();
        return {};
      },
    }),
    inspect: defineOperation({
      ...describe('inspect'),
      async run(context, call) {
        const object = await find(context, call);
        const secrets = Object.entries(entity.writeOnly?.(object) ?? {});
        return {
          ...(await readVersion(context, object, call)),
          values: entity.toInput(object),
          warnings: (await entity.warnings?.(context, object)) ?? [],
          writeOnly: Object.fromEntries(secrets.map(([key, value]) => [key, value && digestOf(JSON.stringify(value))])),
        };
      },
    }),
    dependents: defineOperation({
      ...describe('count', `${name} dependents`),
      run: async (context, call) => (await entity.countDependents?.(context.db, (await find(context, call)).id)) ?? {},
    }),
    names: defineOperation({
      ...describe('name', plural),
      isConfinable: Boolean(entity.organizationColumn),
      body: z.strictObject({ ids: z.array(z.string()).min(1) }),
      async run(context, { body }) {
        const visible = (await entity.listCondition?.(context, {})) ?? sql<boolean>`true`;
        const objects = await readObjects(
          entity,
          selectObjects(context, entity).where('id', 'in', body.ids).where(visible),
        );
        return new Map(objects.map((object) => [object.id, entity.nameOf?.(object) || object.id]));
      },
    }),
  };

  const actions = (entity.actions ?? []).map(({ path: tail, method = 'POST', status, run, ...action }) =>
    defineOperation({
      kind: 'change',
      permissions: write,
      isConfinable,
      dryRunMembers: method === 'DELETE' ? [] : undefined,
      ...action,
      route: { method, path: path + tail, status },
      async run(context, call, prepared) {
        const object = await find(context, call);
        addToEvent(context, entity, object);
        context.event.changes = changesIn(call.body);
        return run(context, object, call, prepared);
      },
    }),
  );
  const { list, get, inspect, dependents, names } = standard;
  const operations = [list, get, ...entity.verbs.map((verb) => standard[verb]), ...actions, inspect, dependents, names];
  return { ...entity, ...standard, idParam, operations } as Entity<T, View, Prepared>;
}
