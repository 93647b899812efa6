import { z } from 'zod';
import { isJsonObject, sentence } from '../../core/index.js';
import { duration } from '../../core/phrases.js';
import { defaultsOf } from '../../core/validation.js';
import type { Entity } from '../../management/entity.js';
import { describeFields, presentationOf } from '../../management/field-info.js';
import { titleOf } from '../../management/operation.js';
import { path } from '../../sdk/management.js';
import { type EntityPages, type Found, type Item, listPathOf } from './entity-pages.js';
import { addEntityPages } from './entity-routes.js';
import { valueAt } from './forms/edits.js';
import { Inputs } from './forms/fields.js';
import type { Section } from './forms/form.js';
import { type Cell, type Columns, type ListPage, sourceOf } from './lists.js';
import { PLAIN_ENTITIES } from './names.js';
import type { DashboardRouter } from './router.js';
import { statusCell, timeCell } from './tables.js';

// Builds dashboard pages from an entity definition alone.

function cellOf({ shape }: Entity, item: Item, member: string): Cell {
  const [value, schema]: [unknown, z.ZodType] = [valueAt(item, member), shape.shape[member] ?? z.unknown()];
  if (typeof value === 'number' && presentationOf(schema)?.control === 'duration') return { text: duration(value) };
  if (typeof value === 'string' && member.endsWith('_time')) return timeCell(value);
  if (typeof value === 'boolean') return { text: value ? 'Yes' : 'No' };
  if (Array.isArray(value)) return { chips: value.map(String) };
  return isJsonObject(value) ? { code: JSON.stringify(value) } : { text: String(value ?? '') };
}

const sectionsOf = (schema: z.ZodObject): Section[] => [
  { fields: new Inputs(schema).all.filter(({ name }) => name !== 'disabled') },
];

/** Every field that can be shown, with its label. */
function factsOf(entity: Entity, item: Item): { label: string; cell: Cell }[] {
  const shown = describeFields(entity.fields).filter(
    ({ name, control }) => name !== 'disabled' && control !== 'secret',
  );
  const all = [...shown, { name: 'create_time', label: 'Added' }];
  return all.map(({ name, label }) => ({ label, cell: cellOf(entity, item, name) }));
}

const emptyList = ({ plural, description }: Entity): ListPage['empty'] => ({
  title: `No ${titleOf(plural).summary.toLowerCase()} yet`,
  text: description,
});

/** The default pages of an object type. The members of `own` override the defaults. */
export function definePages<T extends Item>(entity: Entity, own: Partial<EntityPages<T>> = {}): EntityPages<T> {
  const { name, plural, columns, deleteEffect = 'it is gone for good', verbs } = entity;
  const { parent, singular = name.replaceAll('_', ' ') } = own;
  const addUrl = parent ? `${listPathOf({ entity, parent })}/new` : `/dashboard/new/${name}`;
  const pages: EntityPages<T> = {
    entity,
    singular,
    heading: titleOf(plural).summary,
    section: plural,
    columns: Object.fromEntries(
      Object.entries(columns).map(([heading, member]) => [heading, (item: T) => cellOf(entity, item, member)]),
    ),
    list: !parent && { empty: emptyList(entity) },
    add: verbs.includes('create') ? { label: `Add ${singular}`, url: addUrl } : undefined,
    view: 'object',
    details: async (_, { item }) => ({ facts: factsOf(entity, item) }),
    nameOf: (item) => String(valueAt(item, Object.values(columns)[0] ?? 'id') ?? item.id),
    form: async (_request, _item, values) => ({
      values,
      sections: verbs.includes('update') ? sectionsOf(entity.fields) : [],
    }),
    newForm: async () => ({ values: defaultsOf(entity.createFields), sections: sectionsOf(entity.createFields) }),
    disableEffect: 'It is kept, and does not work until you enable it again.',
    deleteEffects: () => [sentence(deleteEffect)],
    ...own,
    tabs: { ...own.tabs },
  };
  for (const child of PLAIN_ENTITIES.filter((each) => each.parent === entity)) {
    const childPages = definePages(child, { parent: pages as EntityPages, section: pages.section });
    pages.tabs[child.plural] = {
      label: childPages.heading,
      pages: childPages,
      list: (found) => listUnder(childPages, found),
      ...own.tabs?.[child.plural],
    };
  }
  return pages;
}

/** The first column leads to the object's page. */
function linkedColumns({ columns, nameOf, entity }: EntityPages, home: string): Columns<Item> {
  const [first = 'ID'] = Object.keys(columns);
  const remove = ({ id }: Item): Cell => ({ button: { label: 'Remove', url: home + path`/${id}/delete` } });
  const hasSwitch = 'disabled' in entity.fields.shape;
  return {
    ...columns,
    [first]: (item) => ({ text: nameOf(item), url: home + path`/${item.id}` }),
    ...(entity.verbs.includes('update') ? hasSwitch && { Status: statusCell } : { _Actions: remove }),
  };
}

function listUnder(pages: EntityPages, owner: Found<unknown>): ListPage {
  const { entity, add } = pages;
  const home = `${owner.home}/${entity.plural}`;
  return {
    source: { ...sourceOf(entity, linkedColumns(pages, home)), route: owner.route + entity.path },
    buttons: add ? [{ ...add, url: `${home}/new` }] : [],
    empty: emptyList(entity),
  };
}

export function addPlainEntities(router: DashboardRouter): void {
  for (const entity of PLAIN_ENTITIES.filter(({ parent }) => !parent)) {
    const pages = definePages(entity);
    addEntityPages(router, { ...pages, columns: linkedColumns(pages, listPathOf(pages)) });
  }
}
