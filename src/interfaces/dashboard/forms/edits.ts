import { digestOf, Failure, isJsonObject, type JsonObject } from '../../../core/index.js';
import type { Params } from '../../../platform/http/index.js';
import type { Field } from './fields.js';

// Tracks how each field has changed since its page was opened, both in the browser and in the database.
// The page carries two hashes for each field: one of its initial input, and one of its stored value.

export interface FieldState {
  field: Field;
  /** What the field shows for the value that is stored now. */
  current: string[];
  /** The hashes that the page would carry if it were opened now. */
  fresh: Hashes;
  /** Undefined if the field was not on the page that was posted. */
  posted?: Posted;
}

export interface Hashes {
  opened: string;
  stored: string;
}

interface Posted extends Hashes {
  typed: string[];
  /** The value for the API. It is missing if the input cannot be parsed. */
  value?: unknown;
  failure?: Failure;
  isEdited: boolean;
}

const hashOf = (value: unknown): string => digestOf(JSON.stringify(value)).slice(0, 10);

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
  const [openedHashes, storedHashes] = [
    new URLSearchParams(form.get('opened')),
    new URLSearchParams(form.get('stored')),
  ];
  return fields.map((field) => {
    const { name } = field;
    const stored = valueAt(values, name);
    const current = field.show(stored ?? (undefined as never));
    const value = field.read(current, stored);
    const state = { field, current, fresh: { opened: hashOf(value), stored: hashOf([value, writeOnly[name]]) } };
    const opened = openedHashes.get(name);
    if (opened === null) return state;
    const typed = form.typed(name);
    const read = readTyped(field, typed, stored);
    const isEdited = read.failure !== undefined || hashOf(read.value) !== opened;
    return { ...state, posted: { ...read, typed, isEdited, opened, stored: storedHashes.get(name) ?? '' } };
  });
}

/** The input of these fields, as a request body for the API. */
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

/** The operator entered the value that is now stored, so saving the field overwrites no other change. */
export const matchesStored = ({ posted, fresh }: FieldState): boolean =>
  posted?.isEdited === true && !posted.failure && hashOf(posted.value) === fresh.opened;
