import { Failure } from '../../core/failure.js';
import type { JsonObject } from '../../core/json.js';
import type { Entity, Inspection, SaveAnswer } from '../../management/entity.js';
import { path } from '../../sdk/management.js';
import type { Lines } from './confirmations.js';
import { addConfirmation } from './confirmations.js';
import type { Form } from './forms/form.js';
import { addEditForm, addForm } from './forms/form.js';
import type { Columns, ListPage } from './lists.js';
import { renderList } from './lists.js';
import { PLACES } from './names.js';
import type { DashboardRequest, Frame, Link, Result } from './request.js';
import type { DashboardRouter } from './router.js';

export interface Item {
  id: string;
  disabled?: boolean;
}

/** The object that a page is about. */
export interface Found<T> {
  item: T;
  /** Its page, and its route in the API. */
  home: string;
  route: string;
  frame: Frame;
}

type Editing = Pick<Form, 'sections' | 'values' | 'lossesOf' | 'patchOf'>;

interface Tab<T> {
  label: string;
  /** Without it, the tab's page is written by hand. */
  list?(found: Found<T>): ListPage;
  isFor?(item: T): boolean;
  /** The pages of the objects in its list, if those are under this object. */
  pages?: EntityPages;
}

/** The pages of one type of object. `definePages` fills in each member that is left out. */
export interface EntityPages<T extends Item = Item> {
  entity: Entity;
  /** The pages of its parent, which its own are under. */
  parent?: EntityPages;
  /** As in "Delete this …". */
  word: string;
  /** The heading of its list. */
  heading: string;
  section: string;
  columns: Columns<T>;
  nameOf(item: T): string;
  kindOf?(item: T): string;
  /** Between Overview and Settings, by the last part of their paths. */
  tabs: Record<string, Tab<T>>;
  /** The form of a stored object. Without sections, it can only be disabled and deleted. */
  form(request: DashboardRequest, item: T, values: JsonObject): Promise<Editing>;
  newForm(request: DashboardRequest): Promise<Editing>;
  /** More to say once changes are saved. */
  afterSave?(request: DashboardRequest, answer: SaveAnswer, changes: JsonObject): Promise<Partial<Result>>;
  /** What disabling does. */
  disabling: string;
  /** What goes with it, given how many objects of each type depend on it. */
  losses(count: (type: string) => number, item: T, request: DashboardRequest): Lines | Promise<Lines>;
  /** Why this operator may neither disable nor delete it. */
  protection?(request: DashboardRequest, item: T): string | undefined;
}

export const listLink = ({ entity, heading }: Pick<EntityPages, 'entity' | 'heading'>): Link => ({
  label: heading,
  url: PLACES[entity.name] ?? '',
});

/** The pattern of its list's path. */
export const placeOf = ({ entity, parent }: Pick<EntityPages, 'entity' | 'parent'>): string =>
  parent ? `${placeOf(parent)}/:parent/${entity.plural}` : (PLACES[entity.name] ?? '');

/** Where the list of these objects is. */
async function findList<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
): Promise<Omit<Found<never>, 'item'>> {
  const { entity, parent, heading: title, section } = pages;
  if (!parent) return { home: placeOf(pages), route: entity.path, frame: { section, title } };
  const owner = await find(request, parent, request.param('parent'));
  return { home: `${owner.home}/${entity.plural}`, route: owner.route + entity.path, frame: below(owner, title) };
}

export async function find<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
  id = request.param(),
): Promise<Found<T>> {
  const list = await findList(request, pages);
  const route = list.route + path`/${id}`;
  const item = (await request.call('GET', route))[pages.entity.member] as T;
  const home = list.home + path`/${item.id}`;
  const tabs = Object.entries(pages.tabs).filter(([, tab]) => tab.isFor?.(item) ?? true);
  const frame = {
    ...below(list, pages.nameOf(item)),
    subject: { id: item.id, disabled: item.disabled, kind: pages.kindOf?.(item) },
    tabs: [
      { label: 'Overview', url: home },
      ...tabs.map(([name, { label }]) => ({ label, url: `${home}/${name}` })),
      { label: 'Settings', url: `${home}/settings` },
    ],
  };
  return { item, home, route, frame };
}

/** For a page that is reached from an object's own, or from a list. */
export function below({ frame, home }: Pick<Found<unknown>, 'frame' | 'home'>, title: string, intro?: string): Frame {
  return {
    section: frame.section,
    title,
    intro,
    parents: [...(frame.parents ?? []), { label: frame.title, url: home }],
  };
}

export function inspect(request: DashboardRequest, { entity }: Pick<EntityPages, 'entity'>): Promise<Inspection> {
  const params = {
    [entity.idParam]: request.param(),
    ...(entity.parent && { [entity.parent.idParam]: request.param('parent') }),
  };
  return request.run(entity.inspect, { params });
}

async function saved<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
  answer: SaveAnswer,
  changes: JsonObject,
): Promise<Partial<Result>> {
  const more = await pages.afterSave?.(request, answer, changes);
  return { ...more, warnings: [...(answer.warnings ?? []), ...(more?.warnings ?? [])] };
}

/** Creates an object, and goes to its page. */
export async function create<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
  body: JsonObject,
  route?: string,
): Promise<void> {
  const { entity, parent, word } = pages;
  const list = await findList(request, pages);
  const answer = await request.call('POST', route ?? list.route, body);
  const next = parent ? list.home : list.home + path`/${(answer[entity.member] as T).id}`;
  await request.done(next, { message: `The ${word} is added.`, ...(await saved(request, pages, answer, body)) });
}

/** Adds the page that creates one. */
export function addCreate<T extends Item>(
  router: DashboardRouter,
  pages: EntityPages<T>,
  url: string,
  intro?: string,
): void {
  addForm(router, url, async (request) => {
    const [list, form] = [await findList(request, pages), await pages.newForm(request)];
    return {
      ...form,
      frame: below(list, `Add ${pages.word}`, intro),
      submit: 'Save',
      cancelUrl: list.home,
      save: (changes) => create(request, pages, form.patchOf?.(changes) ?? changes),
    };
  });
}

export function addList<T extends Item>(
  router: DashboardRouter,
  pages: EntityPages<T>,
  add: Link | undefined,
  list: Partial<ListPage> & Pick<ListPage, 'blank'>,
): void {
  const { entity, section, heading: title, columns } = pages;
  const frame = { section, title, intro: entity.description, actions: add && [add] };
  const source = { route: entity.path, member: entity.plural, columns };
  router.page(placeOf(pages), (request) => renderList(request, frame, { source, searchFor: 'Name or ID', ...list }));
}

/** Adds what every object has under its own page: the tabs that are lists, its settings, disabling and deleting. */
export function addObjectPages<T extends Item>(router: DashboardRouter, pages: EntityPages<T>): void {
  const { entity, word } = pages;
  const one = `${placeOf(pages)}/:id`;

  async function unprotected(request: DashboardRequest): Promise<Found<T>> {
    const found = await find(request, pages);
    const protection = pages.protection?.(request, found.item);
    if (protection) throw new Failure('conflict', protection);
    return found;
  }

  for (const [name, { list }] of Object.entries(pages.tabs)) {
    if (list)
      router.page(`${one}/${name}`, (request) =>
        find(request, pages).then((found) => renderList(request, found.frame, list(found))),
      );
  }

  addEditForm(
    router,
    `${one}/settings`,
    (request) => inspect(request, pages),
    async (request, values) => {
      const { item, home, route, frame } = await find(request, pages);
      const form = await pages.form(request, item, values);
      return {
        ...form,
        frame,
        view: 'settings',
        data: {
          home,
          word,
          disabling: 'disabled' in item && pages.disabling,
          protection: pages.protection?.(request, item),
        },
        submit: 'Save changes',
        async save(changes) {
          if (!Object.keys(changes).length) return request.done(home, 'Nothing was changed.');
          const answer = await request.call('PATCH', route, form.patchOf?.(changes) ?? changes);
          await request.done(home, {
            message: 'Your changes are saved.',
            ...(await saved(request, pages, answer, changes)),
          });
        },
      };
    },
  );

  for (const verb of ['disable', 'enable']) {
    router.action(`${one}/${verb}`, async (request) => {
      const { home, route } = await unprotected(request);
      await request.call('PATCH', route, { disabled: verb === 'disable' });
      await request.done(home, `The ${word} is ${verb}d.`);
    });
  }

  addConfirmation(router, `${one}/delete`, async (request) => {
    const found = await unprotected(request);
    const { item, frame, home, route } = found;
    // An object that cannot be edited is only an entry in a list.
    const isEntry = !entity.verbs.includes('update');
    const [verb, list] = [isEntry ? 'Remove' : 'Delete', await findList(request, pages)];
    return {
      frame: below(found, `${verb} this ${word}?`),
      about: frame.title,
      async effects() {
        const counts = await request.run(entity.dependents, { params: { ...item, [entity.idParam]: item.id } });
        return pages.losses((type) => counts[type] ?? 0, item, request);
      },
      advice: `This cannot be undone.${'disabled' in item ? ' To shut it off and keep everything, disable it instead.' : ''}`,
      button: `${verb} ${word}`,
      cancelUrl: isEntry ? list.home : `${home}/settings`,
      async act() {
        await request.call('DELETE', route);
        await request.done(list.home, `The ${word} “${frame.title}” is ${verb.toLowerCase()}d.`);
      },
    };
  });
}
