import { digestOf } from '../../../core/digest.js';
import { Failure } from '../../../core/failure.js';
import type { JsonObject } from '../../../core/json.js';
import { isJsonObject } from '../../../core/json.js';
import type { Params } from '../../../platform/http/input.js';
import type { Field } from './fields.js';

// What has happened to each field since its page was opened: in the browser, and in the database.
// The page carries two digests of each field for this: of what its inputs held, and of what was stored.

export interface FieldState {
  field: Field;
  /** What the field shows for the value that is stored now. */
  current: string[];
  /** The digests that a page which is opened now would carry. */
  fresh: Marks;
  /** Undefined if the field was not on the page that was posted. */
  posted?: Posted;
}

export interface Marks {
  opened: string;
  stored: string;
}

interface Posted extends Marks {
  typed: string[];
  /** In the API's terms, unless what was typed cannot be read. */
  value?: unknown;
  failure?: Failure;
  isEdited: boolean;
}

export const markOf = (value: unknown): string => digestOf(JSON.stringify(value)).slice(0, 10);

export function valueAt(values: object, name: string): never {
  return name
    .split('.')
    .reduce<unknown>((value, member) => (isJsonObject(value) ? value[member] : undefined), values) as never;
}

function readTyped(field: Field, typed: string[], stored: never): Pick<Posted, 'value' | 'failure'> {
  try {
    return { value: field.read(typed, stored) };
  } catch (failure) {
    if (failure instanceof Failure) return { failure };
    throw failure;
  }
}

export function statesOf(fields: Field[], values: object, writeOnly: JsonObject, form: Params): FieldState[] {
  const [openedMarks, storedMarks] = [new URLSearchParams(form.get('opened')), new URLSearchParams(form.get('stored'))];
  return fields.map((field) => {
    const { name } = field;
    const stored = valueAt(values, name);
    const current = field.show(stored ?? (undefined as never));
    const value = field.read(current, stored);
    const state = { field, current, fresh: { opened: markOf(value), stored: markOf([value, writeOnly[name]]) } };
    const opened = openedMarks.get(name);
    if (opened === null) return state;
    const typed = form.typed(name);
    const read = readTyped(field, typed, stored);
    const isEdited = read.failure !== undefined || markOf(read.value) !== opened;
    return { ...state, posted: { ...read, typed, isEdited, opened, stored: storedMarks.get(name) ?? '' } };
  });
}

/** What was typed into these fields, as a body for the API. */
export function valuesOf(states: FieldState[]): JsonObject {
  const values: JsonObject = {};
  for (const { field, posted } of states) {
    if (!posted || posted.failure) continue;
    const [outer = '', inner] = field.name.split('.');
    values[outer] = inner ? { ...(values[outer] as JsonObject), [inner]: posted.value } : posted.value;
  }
  return values;
}

/** Someone has changed the field's stored value since the page was opened. */
export const isOutdated = ({ posted, fresh }: FieldState): boolean =>
  posted !== undefined && posted.stored !== fresh.stored;

/** The field was edited to say what is stored by now, so saving it undoes nothing. */
export const isSettled = ({ posted, fresh }: FieldState): boolean =>
  posted?.isEdited === true && !posted.failure && markOf(posted.value) === fresh.opened;
