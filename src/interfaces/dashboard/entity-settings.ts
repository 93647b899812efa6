import { Failure } from '../../core/index.js';
import { addButton, addConfirmation, type Confirmation } from './confirmations.js';
import {
  type EntityPages,
  type Found,
  find,
  findList,
  type Item,
  inspect,
  listPathOf,
  noticeAfterSave,
  subpage,
} from './entity-pages.js';
import { addEditForm } from './forms/form.js';
import type { DashboardRequest } from './request.js';
import type { DashboardRouter } from './router.js';

/** Adds the Settings tab, from which an object is edited, disabled and deleted. */
export function addSettings<T extends Item>(router: DashboardRouter, pages: EntityPages<T>): void {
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
