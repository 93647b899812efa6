import { withQuery } from '../../core/index.js';
import type { Entity } from '../../management/entity.js';
import { MAX_COUNT, type Page } from '../../management/paging.js';
import { pagerOf } from '../../platform/pages/pager.js';
import type { CommandLink } from './command-links.js';
import { type Named, type Names, namesOf } from './names.js';
import type { DashboardRequest, Frame, Link } from './request.js';

const PAGE_SIZE = 25;
const PREVIEW_SIZE = 5;

export type Tone = 'good' | 'bad' | 'caution' | 'plain';

/** A table cell, as views/dashboard/parts.njk renders it. All values are escaped as text. */
export interface Cell extends Partial<Named> {
  /** A second line, of prose or of code. */
  note?: string;
  code?: string;
  icon?: Tone;
  badges?: [tone: Tone, label: string, fix?: CommandLink][];
  chips?: string[];
  time?: string | number;
  /** A link that looks like a button. With `isPost`, the button submits a POST request. */
  button?: Link & { isPost?: boolean };
}

/** Keyed by heading. A column whose heading begins with "_" holds buttons, and its heading is hidden. */
export type Columns<Item> = Record<string, (item: Item, names: Names) => Cell | string | undefined>;

export interface Table {
  headings: string[];
  rows: Cell[][];
  total: number;
  /** Counting stopped at `total`, so there may be more rows. */
  isAtLeast?: boolean;
  previousUrl?: string;
  nextUrl?: string;
  /** The URL of the full list, if this table is only a preview. */
  allUrl?: string;
}

export interface Source<Item> {
  route: string;
  member: string;
  columns: Columns<Item>;
  query?: Filter;
}

export const problemsFilter = ({ problems }: Entity): Filter => ({ with_problems: problems && 'true' });

export function sourceOf<Item>(entity: Entity, columns: Columns<Item>): Source<Item> {
  return { route: entity.path, member: entity.plural, columns, query: problemsFilter(entity) };
}

type Filter = Record<string, string | undefined>;

export async function tableOf<Item>(request: DashboardRequest, columns: Columns<Item>, items: Item[]): Promise<Table> {
  const names = await namesOf(request, items as object[]);
  const cell = (value: Cell | string | undefined): Cell => (typeof value === 'object' ? value : { text: value });
  return {
    headings: Object.keys(columns),
    rows: items.map((item) => Object.values(columns).map((read) => cell(read(item, names)))),
    total: items.length,
  };
}

export function withoutColumns<Item>(source: Source<Item>, ...headings: string[]): Source<Item> {
  const kept = Object.entries(source.columns).filter(([heading]) => !headings.includes(heading));
  return { ...source, columns: Object.fromEntries(kept) };
}

export async function readList<Item>(
  request: DashboardRequest,
  { route, member, query: own }: Omit<Source<Item>, 'columns'>,
  query: Record<string, string | number | undefined>,
): Promise<Page<Item>> {
  type Answer = Record<'next_page_token' | 'prev_page_token', string> & { total_size: number } & Record<string, Item[]>;
  // SQLite would block every other request while it counts a long list exactly.
  const answer = await request.call<Answer>(
    'GET',
    withQuery(route, { order: 'newest', count_up_to: MAX_COUNT, ...own, ...query }),
  );
  const { next_page_token: nextPageToken, prev_page_token: prevPageToken, total_size: totalSize } = answer;
  return { items: answer[member] ?? [], nextPageToken, prevPageToken, totalSize };
}

/** The paging parameters in the request's URL. */
export const pagingOf = (request: DashboardRequest): { page_size: number; page_token?: string } => ({
  page_size: PAGE_SIZE,
  page_token: request.query('page'),
});

function totalOf({ totalSize }: Page<unknown>): Pick<Table, 'total' | 'isAtLeast'> {
  return { total: totalSize, isAtLeast: totalSize === MAX_COUNT };
}

export async function pagedTable<Item>(
  request: DashboardRequest,
  columns: Columns<Item>,
  page: Page<Item>,
): Promise<Table> {
  return { ...(await tableOf(request, columns, page.items)), ...totalOf(page), ...pagerOf(request.ctx, page) };
}

/** A page's main list, newest first. */
export async function listOf<Item>(
  request: DashboardRequest,
  source: Source<Item>,
  filter: Filter = {},
): Promise<Table> {
  return pagedTable(request, source.columns, await readList(request, source, { ...filter, ...pagingOf(request) }));
}

/** The newest few rows of a list, for a panel on another page. */
export async function previewTable<Item>(
  request: DashboardRequest,
  source: Source<Item>,
  filter: Filter,
  allUrl: string,
): Promise<Table> {
  const page = await readList<Item>(request, source, { ...filter, page_size: PREVIEW_SIZE });
  return { ...(await tableOf(request, source.columns, page.items)), ...totalOf(page), allUrl };
}

/** A list that has a page of its own. */
export interface ListPage {
  source: Source<never>;
  filter?: Filter;
  /** The placeholder of the search box. If this is missing, the page has no search box. */
  searchFor?: string;
  /** Buttons that add to the list. */
  buttons?: Link[];
  /** A filter to choose from, beside the search box. */
  choice?: { name: string; label: string; options: string[][] };
  /** The text that is shown while the list is empty. */
  empty: { title: string; text: string };
}

export async function renderList(
  request: DashboardRequest,
  frame: Frame,
  { source, filter, choice, ...page }: ListPage,
): Promise<void> {
  const [search, value] = [page.searchFor && request.query('search'), choice && request.query(choice.name)];
  const table = await listOf(request, source, { ...filter, search, ...(choice && { [choice.name]: value }) });
  await request.render('list', frame, { ...page, table, search, choice: choice && { ...choice, value } });
}
