import { Failure, type JsonObject } from '../../core/index.js';
import { withQuery } from '../../core/urls.js';
import type { Entity, Inspection, Problem, SaveAnswer } from '../../management/entity.js';
import { path } from '../../sdk/management.js';
import type { Confirmation, Offer } from './confirmations.js';
import { addButton, addConfirmation, type Lines } from './confirmations.js';
import { addEditForm, addForm, type Form } from './forms/form.js';
import { type Columns, type ListPage, problemsFilter, renderList, sourceOf } from './lists.js';
import { LIST_PATHS } from './names.js';
import type { DashboardRequest, Frame, Link, Result } from './request.js';
import type { DashboardRouter, Needs } from './router.js';

export interface Item {
  id: string;
  disabled?: boolean;
  problems?: Problem[];
}

/** The object that a page is about. */
export interface Found<T> {
  item: T;
  /** The path of the object's dashboard page. `route` is its path in the API. */
  home: string;
  route: string;
  frame: Frame;
}

type Editing = Pick<Form, 'sections' | 'values' | 'patchOf'>;

interface Tab<T> {
  label: string;
  /** If this is missing, the tab's page is written by hand. */
  list?(found: Found<T>): ListPage;
  isFor?(item: T): boolean;
  /** The pages of the listed objects, if they are children of this object. */
  pages?: EntityPages;
}

/** The pages of one type of object. `definePages` fills in each member that is left out. */
export interface EntityPages<T extends Item = Item> {
  entity: Entity;
  /** The pages of the parent type. This type's paths are nested under the parent's. */
  parent?: EntityPages;
  /** The type's name in a sentence, as in "Delete this …". */
  singular: string;
  /** The heading of the list page. */
  heading: string;
  section: string;
  columns: Columns<T>;
  /** The texts and filters of the list page. False if that page is written by hand, or is a tab of the parent. */
  list: (Partial<ListPage> & Pick<ListPage, 'empty'>) | false;
  /** The button that opens the form for a new object. */
  add?: Link;
  addIntro?: string;
  /** The template of the object's own page. The template gets the object under this same name. */
  view: string;
  /** The other data that the template needs. */
  details(request: DashboardRequest, found: Found<T>): Promise<object>;
  nameOf(item: T): string;
  kindOf?(item: T): string;
  /** The tabs between Overview and Settings, keyed by the last segment of their paths. */
  tabs: Record<string, Tab<T>>;
  /** The edit form. If it has no sections, the object can only be disabled and deleted. */
  form(request: DashboardRequest, item: T, values: JsonObject): Promise<Editing>;
  /** False if the form for a new object is written by hand. */
  newForm: ((request: DashboardRequest) => Promise<Editing>) | false;
  /** Adds to the notice that is shown after saving. */
  afterSave?(request: DashboardRequest, answer: SaveAnswer, changes: JsonObject): Promise<Partial<Result>>;
  disableEffect: string;
  /** What deleting the object will do, besides its impact on access. `count` gives the number of dependent objects of a type. */
  deleteEffects(count: (type: string) => number, item: T, request: DashboardRequest): Lines | Promise<Lines>;
  /** What an operator needs to edit or enable the object, if disabling it needs less. */
  editNeeds?: Needs;
  /** Other changes to offer when the object is disabled or deleted. `act` makes one that was ticked. */
  offer?: {
    list(request: DashboardRequest, item: T): Promise<Offer>;
    act(request: DashboardRequest, value: string): Promise<unknown>;
  };
  /** The reason why this operator may not disable or delete the object, if there is one. */
  protection?(request: DashboardRequest, item: T): string | undefined;
}

/** The route pattern of the list page. */
export const listPathOf = ({ entity, parent }: Pick<EntityPages, 'entity' | 'parent'>): string =>
  parent ? `${listPathOf(parent)}/:parent/${entity.plural}` : (LIST_PATHS[entity.name] ?? '');

/** Where the list of these objects is. */
async function findList<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
): Promise<Omit<Found<never>, 'item'>> {
  const { entity, parent, heading: title, section } = pages;
  if (!parent) return { home: listPathOf(pages), route: entity.path, frame: { section, title } };
  const owner = await find(request, parent, request.param('parent'));
  return { home: `${owner.home}/${entity.plural}`, route: owner.route + entity.path, frame: subpage(owner, title) };
}

export async function find<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
  id = request.param(),
): Promise<Found<T>> {
  const list = await findList(request, pages);
  const route = list.route + path`/${id}`;
  const item = (await request.call('GET', withQuery(route, problemsFilter(pages.entity))))[pages.entity.member] as T;
  const home = list.home + path`/${item.id}`;
  const tabs = Object.entries(pages.tabs).filter(([, tab]) => tab.isFor?.(item) ?? true);
  const frame = {
    ...subpage(list, pages.nameOf(item)),
    subject: { id: item.id, disabled: item.disabled, problems: item.problems, kind: pages.kindOf?.(item) },
    tabs: [
      { label: 'Overview', url: home },
      ...tabs.map(([name, { label }]) => ({ label, url: `${home}/${name}` })),
      { label: 'Settings', url: `${home}/settings` },
    ],
  };
  return { item, home, route, frame };
}

/** The frame of a page that is opened from an object's page or from a list. */
export function subpage({ frame, home }: Pick<Found<unknown>, 'frame' | 'home'>, title: string, intro?: string): Frame {
  return {
    section: frame.section,
    title,
    intro,
    parents: [...(frame.parents ?? []), { label: frame.title, url: home }],
  };
}

/** The frame of a page that is opened from a top-level list. */
export function listSubpage<T extends Item>(pages: EntityPages<T>, title: string, intro?: string): Frame {
  return subpage({ home: listPathOf(pages), frame: { section: pages.section, title: pages.heading } }, title, intro);
}

function inspect(request: DashboardRequest, { entity }: Pick<EntityPages, 'entity'>): Promise<Inspection> {
  const params = {
    [entity.idParam]: request.param(),
    ...(entity.parent && { [entity.parent.idParam]: request.param('parent') }),
  };
  return request.run(entity.inspect, { params });
}

async function noticeAfterSave<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
  message: string,
  answer: SaveAnswer,
  changes: JsonObject,
): Promise<Result> {
  const more = await pages.afterSave?.(request, answer, changes);
  return { message, ...more, warnings: [...(answer.warnings ?? []), ...(more?.warnings ?? [])] };
}

/** Creates an object, and goes to its page. */
export async function create<T extends Item>(
  request: DashboardRequest,
  pages: EntityPages<T>,
  body: JsonObject,
  route?: string,
): Promise<void> {
  const { entity, parent, singular } = pages;
  const list = await findList(request, pages);
  const answer = await request.callIfConfirmed('POST', route ?? list.route, body);
  const next = parent ? list.home : list.home + path`/${(answer[entity.member] as T).id}`;
  await request.done(next, await noticeAfterSave(request, pages, `The ${singular} is added.`, answer, body));
}

function addCreate<T extends Item>(router: DashboardRouter, pages: EntityPages<T>): void {
  const { add, newForm, addIntro } = pages;
  if (!add || !newForm) return;
  addForm(router, add.url, pages.entity.create, async (request) => {
    const [list, form] = [await findList(request, pages), await newForm(request)];
    return {
      ...form,
      frame: subpage(list, add.label, addIntro),
      cancelUrl: list.home,
      save: (changes) => create(request, pages, form.patchOf?.(changes) ?? changes),
    };
  });
}

function addList<T extends Item>(router: DashboardRouter, pages: EntityPages<T>): void {
  const { entity, section, heading: title, columns, list, add } = pages;
  if (!list) return;
  const frame = { section, title, intro: entity.description, actions: add && [add] };
  const source = sourceOf(entity, columns);
  router.page(listPathOf(pages), (request) => renderList(request, frame, { source, searchFor: 'Name or ID', ...list }));
}

/** Adds the list, the form for a new object, each object's page with its tabs, and the pages of child objects. */
export function addEntityPages<T extends Item>(router: DashboardRouter, pages: EntityPages<T>): void {
  const one = `${listPathOf(pages)}/:id`;
  addList(router, pages);
  addCreate(router, pages);
  addSettings(router, pages);

  router.page(one, async (request) => {
    const found = await find(request, pages);
    const { item, home, frame } = found;
    const { warnings } = await inspect(request, pages);
    await request.render(pages.view, frame, {
      [pages.view]: item,
      home,
      warnings,
      ...(await pages.details(request, found)),
    });
  });

  for (const [name, { list, pages: children }] of Object.entries(pages.tabs)) {
    if (children) addEntityPages(router, children);
    if (list)
      router.page(`${one}/${name}`, (request) =>
        find(request, pages).then((found) => renderList(request, found.frame, list(found))),
      );
  }
}

/** Adds the Settings tab, from which an object is edited, disabled and deleted. */
function addSettings<T extends Item>(router: DashboardRouter, pages: EntityPages<T>): void {
  const { entity, singular, offer, editNeeds = entity.update } = pages;
  const one = `${listPathOf(pages)}/:id`;

  async function unprotected(request: DashboardRequest): Promise<Found<T>> {
    const found = await find(request, pages);
    const protection = pages.protection?.(request, found.item);
    if (protection) throw new Failure('conflict', protection);
    return found;
  }

  addEditForm(
    router,
    `${one}/settings`,
    editNeeds,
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
          singular,
          disableEffect: 'disabled' in item && pages.disableEffect,
          protection: pages.protection?.(request, item),
        },
        async save(changes) {
          if (!Object.keys(changes).length) return request.done(home, 'Nothing was changed.');
          const answer = await request.callIfConfirmed('PATCH', route, form.patchOf?.(changes) ?? changes);
          await request.done(home, await noticeAfterSave(request, pages, 'Your changes are saved.', answer, changes));
        },
      };
    },
  );

  /** The offered changes come first. If one is refused, the object is still there to try again. */
  const withOffer = (
    request: DashboardRequest,
    item: T,
    act: () => Promise<unknown>,
  ): Pick<Confirmation, 'offer' | 'act'> => ({
    offer: offer && (() => offer.list(request, item)),
    async act() {
      for (const value of request.form.typed('also')) await offer?.act(request, value);
      await act();
    },
  });

  router.action(`${one}/enable`, editNeeds, async (request) => {
    const { home, route } = await unprotected(request);
    await request.call('PATCH', route, { disabled: false });
    await request.done(home, `The ${singular} is enabled.`);
  });

  addButton(router, `${one}/disable`, entity.update, async (request) => {
    const found = await unprotected(request);
    const { item, frame, home, route } = found;
    return {
      frame: { ...subpage(found, `Disable this ${singular}?`), subject: { id: item.id } },
      about: frame.title,
      effects: () => request.preview('PATCH', route, { disabled: true }),
      advice: pages.disableEffect,
      button: `Disable ${singular}`,
      cancelUrl: home,
      ...withOffer(request, item, () => request.call('PATCH', route, { disabled: true })),
      success: `The ${singular} is disabled.`,
    };
  });

  addConfirmation(router, `${one}/delete`, entity.delete, async (request) => {
    const found = await unprotected(request);
    const { item, frame, home, route } = found;
    // An object that cannot be edited is only an entry in a list.
    const isEntry = !entity.verbs.includes('update');
    const [verb, list] = [isEntry ? 'Remove' : 'Delete', await findList(request, pages)];
    return {
      frame: { ...subpage(found, `${verb} this ${singular}?`), subject: { id: item.id } },
      about: frame.title,
      async effects() {
        const counts = await request.run(entity.dependents, { params: { ...item, [entity.idParam]: item.id } });
        const own = await pages.deleteEffects((type) => counts[type] ?? 0, item, request);
        return [...(await request.preview('DELETE', route)), ...own];
      },
      advice: `This cannot be undone.${'disabled' in item ? ' To shut it off and keep everything, disable it instead.' : ''}`,
      button: `${verb} ${singular}`,
      cancelUrl: isEntry ? list.home : `${home}/settings`,
      ...withOffer(request, item, () => request.call('DELETE', route)),
      success: `The ${singular} “${frame.title}” is ${verb.toLowerCase()}d.`,
      nextUrl: list.home,
    };
  });
}
