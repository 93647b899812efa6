import { counted } from '../http/phrases.js';
import type { Door } from './door.js';
import type { Frame, Visit } from './visit.js';

/** Those that are not text are left out. */
export type Lines = (string | false | 0)[];

export interface Question {
  frame: Frame;
  /** What will happen, a line each. It can take counting, so only the page that asks calls it. */
  effects(): Lines | Promise<Lines>;
  /** What it is about, if the title does not say. */
  about?: string;
  advice?: string;
  isHarmless?: boolean;
  button: string;
  cancelUrl: string;
  act(): Promise<void>;
}

/** A page that says what a change will do, and asks first. */
export function addQuestion(door: Door, at: string, load: (visit: Visit) => Promise<Question>): void {
  door.page(at, async (visit) => {
    const { frame, effects, ...question } = await load(visit);
    await visit.render('question', frame, { ...question, effects: (await effects()).filter(Boolean) });
  });
  door.action(at, async (visit) => (await load(visit)).act());
}

export const some = (count: number, noun: string, rest: string): string | 0 =>
  count && `${counted(count, noun)} ${rest}`;
