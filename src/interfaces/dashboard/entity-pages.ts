import type { JsonObject } from '../../core/index.js';
import { withQuery } from '../../core/urls.js';
import type { Entity, Inspection, Problem, SaveAnswer } from '../../management/entity.js';
import { path } from '../../sdk/management.js';
import type { Lines, Offer } from './confirmations.js';
import type { Form } from './forms/form.js';
import { type Columns, type ListPage, problemsFilter } from './lists.js';
import { LIST_PATHS } from './names.js';
import type { DashboardRequest, Frame, Link, Result } from './request.js';
import type { Needs } from './router.js';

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
export async function findList<T extends Item>(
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

export function inspect(request: DashboardRequest, { entity }: Pick<EntityPages, 'entity'>): Promise<Inspection> {
  const params = {
    [entity.idParam]: request.param(),
    ...(entity.parent && { [entity.parent.idParam]: request.param('parent') }),
  };
  return request.run(entity.inspect, { params });
}

export async function noticeAfterSave<T extends Item>(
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
