import { Failure } from '../../core/failure.js';
import { counted } from '../../core/index.js';
import { redirect } from '../../platform/http/index.js';
import type { Option } from './forms/fields.js';
import type { DashboardRequest, Frame, Result } from './request.js';
import type { DashboardRouter, Handler, Needs } from './router.js';
import { formatMessage } from './wording.js';

/** Entries that are not strings are not shown. */
export type Lines = (string | false | 0)[];

export interface Offer {
  label: string;
  help: string;
  options: (Option & { isTicked: boolean })[];
}

export interface Confirmation {
  frame: Frame;
  /** What will happen, one line for each effect. Counting can be slow, so a confirmed change does not call this. */
  effects(): Lines | Promise<Lines>;
  /** The name of the affected object, if the title does not give it. */
  about?: string;
  advice?: string;
  /** Further changes that the operator can tick. They are posted as `also`. */
  offer?(): Promise<Offer>;
  isHarmless?: boolean;
  button: string;
  cancelUrl: string;
  act(): Promise<unknown>;
  /** The notice that the next page shows after the change. A function gets the result of `act`. */
  success?: string | ((result: unknown) => Result);
  /** The page to open after the change. Defaults to `cancelUrl`. */
  nextUrl?: string;
}

async function ask(
  request: DashboardRequest,
  { frame, offer, ...question }: Confirmation,
  effects: Lines,
): Promise<void> {
  await request.render('question', frame, { ...question, effects: effects.filter(Boolean), offer: await offer?.() });
}

async function carryOut(
  request: DashboardRequest,
  { act, success, cancelUrl, nextUrl = cancelUrl }: Confirmation,
): Promise<void> {
  const result = await act();
  if (success) await request.done(nextUrl, typeof success === 'string' ? success : success(result));
  else redirect(request.ctx, nextUrl);
}

type Load = (request: DashboardRequest) => Promise<Confirmation>;

/** Adds a page that explains a change and asks the operator to confirm it. */
export function addConfirmation(router: DashboardRouter, at: string, needs: Needs, load: Load): void {
  const show: Handler = async (request) => {
    const question = await load(request);
    try {
      await ask(request, question, await question.effects());
    } catch (error) {
      // The dry run has shown that the change would be refused, so there is nothing to confirm.
      if (!(error instanceof Failure && ['conflict', 'invalid_argument'].includes(error.reason))) throw error;
      await request.render('problem', question.frame, {
        problem: await formatMessage(request, error.text),
        backUrl: question.cancelUrl,
      });
    }
  };
  router.page(at, show, needs);
  router.action(at, needs, async (request) => carryOut(request, await load(request)));
}

/** Adds the action of a button. It asks for a confirmation only if the change breaks something. */
export function addButton(router: DashboardRouter, at: string, needs: Needs, load: Load): void {
  router.action(at, needs, async (request) => {
    const question = await load(request);
    const effects = request.form.get('confirmed') ? [] : await question.effects();
    await (effects.length ? ask(request, question, effects) : carryOut(request, question));
  });
}

export const countLine = (count: number, unit: string, rest: string): string | 0 =>
  count && `${counted(count, unit)} ${rest}`;
