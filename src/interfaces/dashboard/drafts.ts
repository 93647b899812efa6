import { unescape as unescaped } from 'node:querystring';
import type { Context } from 'koa';
import { Params } from '../../platform/http/input.js';
import { isOwnForm, readCookie, visitorOf, writeCookie } from './cookies.js';
import type { DashboardRequest } from './request.js';
import type { DashboardServices } from './services.js';

// Brings an operator back to a filled form, if their session ended before they submitted it.

/** A browser drops a longer cookie. */
const MAX_URL_LENGTH = 1000;

/** Stores the posted form, without passwords and codes. Returns false if the request is not an operator's own form. */
export async function keepDraft({ operatorAuth }: DashboardServices, ctx: Context, form: Params): Promise<boolean> {
  const [token, url] = [form.get('draft_token'), ctx.path + ctx.search];
  if (!token || !isOwnForm(ctx) || url.length > MAX_URL_LENGTH) return false;
  const fields = [...new URLSearchParams(form.get('opened')).keys()].filter(
    (name) => !/(^|_)(password|code)$/.test(name),
  );
  const entries = ['opened', 'stored', ...fields].flatMap((name) =>
    form.typed(name).map((value): [string, string] => [name, value]),
  );
  const isSaved = await operatorAuth.saveDraft(
    token,
    { browser: visitorOf(ctx), url },
    new URLSearchParams(entries).toString(),
  );
  if (isSaved) writeCookie(ctx, 'draft', encodeURIComponent(url));
  return isSaved;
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
