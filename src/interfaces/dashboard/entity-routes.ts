import { create, type EntityPages, find, findList, type Item, inspect, listPathOf, subpage } from './entity-pages.js';
import { addSettings } from './entity-settings.js';
import { addForm } from './forms/form.js';
import { renderList, sourceOf } from './lists.js';
import type { DashboardRouter } from './router.js';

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
