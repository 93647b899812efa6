import { Failure } from '../http/failure.js';
import type { JsonObject } from '../http/input.js';
import { path } from '../sdk/management.js';
import type { Door } from './door.js';
import { addEditForm, type Form } from './forms/form.js';
import { storedRow } from './forms/stored.js';
import { listOf, type Source } from './lists.js';
import { PLACES, pageOf } from './names.js';
import { addQuestion, type Lines } from './questions.js';
import type { Frame, Link, Visit } from './visit.js';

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
  settings(visit: Visit, item: Item): Promise<Pick<Form, 'sections' | 'values' | 'lossesOf' | 'patchOf'>>;
  /** What the API cannot tell about these saved changes, since it asks no other server. */
  checkSaved?(visit: Visit, item: Item, changes: JsonObject): Promise<string[]>;
  /** What disabling does. */
  disabling: string;
  /** What goes with it. */
  losses(visit: Visit, item: Item): Promise<Lines>;
  /** Why this operator may neither disable nor delete it. */
  protection?(visit: Visit, item: Item): string | undefined;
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
  visit: Visit,
  noun: Noun<Item>,
  id = visit.param(),
): Promise<Found<Item>> {
  const route = noun.source.route + path`/${id}`;
  const item = (await visit.call<Record<string, Item>>('GET', route))[noun.member ?? noun.key] as Item;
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
export interface Blank {
  title: string;
  text: string;
}

export function addList<Item extends Stored>(
  door: Door,
  noun: Noun<Item>,
  page: Pick<Frame, 'intro' | 'actions'> & { blank: Blank; searchFor: string },
): void {
  door.page(PLACES[noun.key], async (visit) => {
    const search = visit.query('search');
    const table = await listOf(visit, noun.source, { search });
    await visit.render('list', { section: noun.section, title: noun.plural, ...page }, { ...page, table, search });
  });
}

export function addUpkeep<Item extends Stored>(door: Door, noun: Noun<Item>): void {
  const one = `${PLACES[noun.key]}/:id`;

  async function unprotected(visit: Visit): Promise<Found<Item>> {
    const found = await find(visit, noun);
    const protection = noun.protection?.(visit, found.item);
    if (protection) throw new Failure('conflict', protection);
    return found;
  }

  const readStored = storedRow(noun.key, (visit) => visit.param());
  addEditForm(door, `${one}/settings`, readStored, async (visit) => {
    const { item, home, route, frame } = await find(visit, noun);
    const form = await noun.settings(visit, item);
    return {
      ...form,
      frame,
      view: 'settings',
      data: { home, word: noun.word, disabling: noun.disabling, protection: noun.protection?.(visit, item) },
      submit: 'Save changes',
      async save(changes) {
        if (!Object.keys(changes).length) return visit.done(home, 'Nothing was changed.');
        const { warnings = [] } = await visit.call<{ warnings?: string[] }>(
          'PATCH',
          route,
          form.patchOf?.(changes) ?? changes,
        );
        warnings.push(...((await noun.checkSaved?.(visit, item, changes)) ?? []));
        await visit.done(home, { message: 'Your changes are saved.', warnings });
      },
    };
  });

  for (const verb of ['disable', 'enable']) {
    door.action(`${one}/${verb}`, async (visit) => {
      const { home, route } = await unprotected(visit);
      await visit.call('PATCH', route, { disabled: verb === 'disable' });
      await visit.done(home, `The ${noun.word} is ${verb}d.`);
    });
  }

  addQuestion(door, `${one}/delete`, async (visit) => {
    const found = await unprotected(visit);
    return {
      frame: below(found, `Delete this ${noun.word}?`),
      about: found.frame.title,
      effects: () => noun.losses(visit, found.item),
      advice: 'This cannot be undone. To shut it off and keep everything, disable it instead.',
      button: `Delete ${noun.word}`,
      cancelUrl: `${found.home}/settings`,
      async act() {
        await visit.call('DELETE', found.route);
        await visit.done(PLACES[noun.key], `The ${noun.word} “${found.frame.title}” is deleted.`);
      },
    };
  });
}
