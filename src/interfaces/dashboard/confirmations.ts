import { counted } from '../../core/phrases.js';
import { redirect } from '../../platform/http/headers.js';
import type { DashboardRequest, Frame } from './request.js';
import type { DashboardRouter } from './router.js';

/** Those that are not text are left out. */
export type Lines = (string | false | 0)[];

export interface Confirmation {
  frame: Frame;
  /** What will happen, a line each. It can take counting, so only the page that asks calls it. */
  effects(): Lines | Promise<Lines>;
  /** What it is about, if the title does not say. */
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

/** A page that says what a change will do, and asks first. */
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

export const some = (count: number, noun: string, rest: string): string | 0 =>
  count && `${counted(count, noun)} ${rest}`;
