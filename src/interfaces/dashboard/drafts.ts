import { unescape as unescaped } from 'node:querystring';
import type { Context } from 'koa';
import { Params } from '../../platform/http/input.js';
import { isOwnForm, readCookie, visitorOf, writeCookie } from './cookies.js';
import { postedFields } from './forms/posted.js';
import type { DashboardRequest } from './request.js';
import type { DashboardServices } from './services.js';

// Brings an operator back to a filled form, if their session ended before they submitted it.

/** A browser drops a longer cookie. */
const MAX_URL_LENGTH = 1000;

/** Stores the posted form, without passwords and codes. Returns false if the request is not an operator's own form. */
export async function keepDraft({ operatorAuth }: DashboardServices, ctx: Context, form: Params): Promise<boolean> {
  const [operatorId, url] = [
    await operatorAuth.ownerOfDraftToken(form.get('draft_token') ?? ''),
    ctx.path + ctx.search,
  ];
  if (!operatorId || !isOwnForm(ctx) || url.length > MAX_URL_LENGTH) return false;
  const draft = new URLSearchParams(form.pick(['opened', 'stored']));
  for (const [name, typed] of postedFields(form))
    for (const value of /(^|_)(password|code)$/.test(name) ? [] : typed) draft.append(name, value);
  await operatorAuth.saveDraft({ operatorId, browser: visitorOf(ctx), url }, draft.toString());
  writeCookie(ctx, 'draft', encodeURIComponent(url));
  return true;
}

/** The URL of the latest form that this browser could not save. Nothing has validated it. */
export const draftUrlOf = (ctx: Context): string => unescaped(readCookie(ctx, 'draft') ?? '');

/** Makes the draft of this page, if there is one, the request's form. */
export async function restoreDraft(request: DashboardRequest): Promise<void> {
  const { ctx, services, signedIn } = request;
  const [browser, url] = [readCookie(ctx, 'visitor'), ctx.path + ctx.search];
  if (!browser || !readCookie(ctx, 'draft')) return;
  const draft = await services.operatorAuth.takeDraft({ operatorId: signedIn.operator.id, browser, url });
  if (draft !== undefined) request.form = new Params(draft);
  // The cookie stays for the drafts of other tabs, but no longer leads here.
  if (draftUrlOf(ctx) === url) writeCookie(ctx, 'draft', '-');
}
