import { Failure } from '../../core/failure.js';
import type { JsonObject } from '../../platform/http/input.js';
import { path } from '../../sdk/management.js';
import { addConfirmation, type Lines } from './confirmations.js';
import { addEditForm, type Form } from './forms/form.js';
import { storedRow } from './forms/stored.js';
import { listOf, type Source } from './lists.js';
import { PLACES, pageOf } from './names.js';
import type { DashboardRequest, Frame, Link } from './request.js';
import type { DashboardRouter } from './router.js';

interface Stored {
  id: string;
  disabled: boolean;
}

/** A kind of object, as far as all kinds have the same pages: settings, disabling and deleting. */
export interface Noun<Item extends Stored> {
  key: keyof typeof PLACES;
  /** As in "Delete this …". */
  word: string;
  /** The heading of its list. */
  plural: string;
  section: Frame['section'];
  source: Source<Item>;
  /** The member that the API answers one under, if not `key`. */
  member?: string;
  nameOf(item: Item): string;
  kindOf?(item: Item): string;
  /** Between Overview and Settings, by their paths under the object's own. */
  tabs?(item: Item): Record<string, string>;
  /** Without sections, it can only be disabled and deleted. */
  settings(request: DashboardRequest, item: Item): Promise<Pick<Form, 'sections' | 'values' | 'lossesOf' | 'patchOf'>>;
  /** What the API cannot tell about these saved changes, since it asks no other server. */
  checkSaved?(request: DashboardRequest, item: Item, changes: JsonObject): Promise<string[]>;
  /** What disabling does. */
  disabling: string;
  /** What goes with it. */
  losses(request: DashboardRequest, item: Item): Promise<Lines>;
  /** Why this operator may neither disable nor delete it. */
  protection?(request: DashboardRequest, item: Item): string | undefined;
}

export interface Found<Item> {
  item: Item;
  /** Its page, and its route in the API. */
  home: string;
  route: string;
  frame: Frame;
}

export const listLink = ({ key, plural }: Pick<Noun<Stored>, 'key' | 'plural'>): Link => ({
  label: plural,
  url: PLACES[key],
});

export async function find<Item extends Stored>(
  request: DashboardRequest,
  noun: Noun<Item>,
  id = request.param(),
): Promise<Found<Item>> {
  const route = noun.source.route + path`/${id}`;
  const item = (await request.call<Record<string, Item>>('GET', route))[noun.member ?? noun.key] as Item;
  const home = pageOf(noun.key, item.id);
  const tabs = Object.entries({ '': 'Overview', ...noun.tabs?.(item), '/settings': 'Settings' });
  const frame = {
    section: noun.section,
    title: noun.nameOf(item),
    parents: [listLink(noun)],
    subject: { id: item.id, disabled: item.disabled, kind: noun.kindOf?.(item) },
    tabs: tabs.map(([tail, label]) => ({ label, url: home + tail })),
  };
  return { item, home, route, frame };
}

/** For a page that is reached from an object's own. */
export function below({ frame, home }: Found<unknown>, title: string, intro?: string): Frame {
  return {
    section: frame.section,
    title,
    intro,
    parents: [...(frame.parents ?? []), { label: frame.title, url: home }],
  };
}

/** What an empty list says. */
export interface EmptyState {
  title: string;
  text: string;
}

export function addList<Item extends Stored>(
  router: DashboardRouter,
  noun: Noun<Item>,
  page: Pick<Frame, 'intro' | 'actions'> & { blank: EmptyState; searchFor: string },
): void {
  router.page(PLACES[noun.key], async (request) => {
    const search = request.query('search');
    const table = await listOf(request, noun.source, { search });
    await request.render('list', { section: noun.section, title: noun.plural, ...page }, { ...page, table, search });
  });
}

export function addUpkeep<Item extends Stored>(router: DashboardRouter, noun: Noun<Item>): void {
  const one = `${PLACES[noun.key]}/:id`;

  async function unprotected(request: DashboardRequest): Promise<Found<Item>> {
    const found = await find(request, noun);
    const protection = noun.protection?.(request, found.item);
    if (protection) throw new Failure('conflict', protection);
    return found;
  }

  const readStored = storedRow(noun.key, (request) => request.param());
  addEditForm(router, `${one}/settings`, readStored, async (request) => {
    const { item, home, route, frame } = await find(request, noun);
    const form = await noun.settings(request, item);
    return {
      ...form,
      frame,
      view: 'settings',
      data: { home, word: noun.word, disabling: noun.disabling, protection: noun.protection?.(request, item) },
      submit: 'Save changes',
      async save(changes) {
        if (!Object.keys(changes).length) return request.done(home, 'Nothing was changed.');
        const { warnings = [] } = await request.call<{ warnings?: string[] }>(
          'PATCH',
          route,
          form.patchOf?.(changes) ?? changes,
        );
        warnings.push(...((await noun.checkSaved?.(request, item, changes)) ?? []));
        await request.done(home, { message: 'Your changes are saved.', warnings });
      },
    };
  });

  for (const verb of ['disable', 'enable']) {
    router.action(`${one}/${verb}`, async (request) => {
      const { home, route } = await unprotected(request);
      await request.call('PATCH', route, { disabled: verb === 'disable' });
      await request.done(home, `The ${noun.word} is ${verb}d.`);
    });
  }

  addConfirmation(router, `${one}/delete`, async (request) => {
    const found = await unprotected(request);
    return {
      frame: below(found, `Delete this ${noun.word}?`),
      about: found.frame.title,
      effects: () => noun.losses(request, found.item),
      advice: 'This cannot be undone. To shut it off and keep everything, disable it instead.',
      button: `Delete ${noun.word}`,
      cancelUrl: `${found.home}/settings`,
      async act() {
        await request.call('DELETE', found.route);
        await request.done(PLACES[noun.key], `The ${noun.word} “${found.frame.title}” is deleted.`);
      },
    };
  });
}
