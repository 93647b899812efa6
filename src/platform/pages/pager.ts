import type { Context } from 'koa';
import { withQuery } from '../../core/index.js';
import { readQuery } from '../http/index.js';
/** The links to the pages before and after this one. */
export function pagerOf(
  ctx: Context,
  page: Record<'prevPageToken' | 'nextPageToken', string>,
): { previousUrl?: string; nextUrl?: string } {
  const at = (token: string): string | undefined =>
    token ? withQuery(ctx.path, { ...readQuery(ctx).pick(), page: token }) : undefined;
  return { previousUrl: at(page.prevPageToken), nextUrl: at(page.nextPageToken) };
}
