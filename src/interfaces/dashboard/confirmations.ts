import { counted } from '../../core/index.js';
import { redirect } from '../../platform/http/index.js';
import type { DashboardRequest, Frame } from './request.js';
import type { DashboardRouter } from './router.js';

/** Entries that are not strings are not shown. */
export type Lines = (string | false | 0)[];

export interface Confirmation {
  frame: Frame;
  /** What will happen, one line for each effect. Counting can be slow, so only the GET request calls this. */
  effects(): Lines | Promise<Lines>;
  /** The name of the affected object, if the title does not give it. */
  about?: string;
  advice?: string;
  isHarmless?: boolean;
  button: string;
  cancelUrl: string;
  act(): Promise<unknown>;
  /** The notice that the next page shows after the change. */
  success?: string;
  /** The page to open after the change. Defaults to `cancelUrl`. */
  nextUrl?: string;
}

/** Adds a page that explains a change and asks the operator to confirm it. */
export function addConfirmation(
  router: DashboardRouter,
  at: string,
  load: (request: DashboardRequest) => Promise<Confirmation>,
): void {
  router.page(at, async (request) => {
    const { frame, effects, ...question } = await load(request);
    await request.render('question', frame, { ...question, effects: (await effects()).filter(Boolean) });
  });
  router.action(at, async (request) => {
    const { act, success, cancelUrl, nextUrl = cancelUrl } = await load(request);
    await act();
    if (success) await request.done(nextUrl, success);
    else redirect(request.ctx, nextUrl);
  });
}

export const countLine = (count: number, unit: string, rest: string): string | 0 =>
  count && `${counted(count, unit)} ${rest}`;
