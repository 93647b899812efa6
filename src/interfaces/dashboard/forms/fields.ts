import { invalid } from '../../../core/fields.js';
import { inUnits } from '../../../core/phrases.js';
import { excerpt, splitList } from '../../../core/text.js';
import { withScheme } from '../../../core/urls.js';

// The kinds of form field. Each turns an API value into what is typed, and back. The API judges the result.

export interface Option {
  value: string;
  label: string;
  note?: string;
}

interface Details {
  help?: string;
  placeholder?: string;
  isRequired?: boolean;
  autocomplete?: string;
}

export interface Field extends Details {
  /** The API's, such as `gateway.slug`. */
  name: string;
  label: string;
  /** Its branch in views/dashboard/fields.njk. */
  control:
    | 'text'
    | 'code'
    | 'password'
    | 'area'
    | 'toggle'
    | 'select'
    | 'checks'
    | 'duration'
    | 'pairs'
    | 'color'
    | 'image';
  options?: Option[];
  /** Of `pairs`: a heading and an example for each side. */
  sides?: [key: Option, value: Option];
  /** Of `checks`: the label of a box for values that are not among the options. */
  others?: string;
  /** What is typed in it is never sent back to the browser. */
  isForgotten?: boolean;
  /** What is typed is all that the form sends under the field's name, in order. */
  show(value: never): string[];
  /** Null resets. */
  read(typed: string[], stored?: never): unknown;
}

type Kind = (name: string, label: string, details?: Details) => Field;

function kind(control: Field['control'], show: Field['show'], read: Field['read']): Kind {
  return (name, label, details) => ({ name, label, control, show, read, ...details });
}

const asText = (value: unknown): string[] => [String(value ?? '')];
const trimmed = ([typed = '']: string[]): string | null => typed.replaceAll('\r\n', '\n').trim() || null;
const lineList = ([typed = '']: string[]): string[] => typed.split('\n').flatMap((line) => line.trim() || []);
const byLine = (values: string[] = []): string[] => [values.join('\n')];

// An <input> drops line breaks, which must not count as an edit.
const oneLine = (value = ''): string[] => [value.replace(/\s*[\r\n]\s*/g, ' ')];

/** People put commas between words, but a scope may also have one in it. */
function wordList(typed: string, stored: string[] = []): string[] {
  return typed.split(/\s+/).flatMap((word) => (word && stored.includes(word) ? word : splitList(word)));
}

export const text = kind('text', oneLine, trimmed);
/** Text that is no prose, such as an id. */
export const code = kind('code', oneLine, trimmed);
export const url = kind('code', asText, ([typed = '']) => withScheme(typed.trim()) || null);
/** MCP clients and Python's servers add the slash to a bare origin, and a token's audience must match to the letter. */
export const serverUrl = kind(
  'code',
  asText,
  ([typed = '']) => withScheme(typed.trim()).replace(/^https?:\/\/[^/?#\s]+$/i, '$&/') || null,
);
export const document = kind('area', asText, trimmed);
export const secret = kind('password', asText, trimmed);
export const lines = kind('area', byLine, lineList);
export const urls = kind('area', byLine, (typed) => lineList(typed).map(withScheme));
export const words = kind(
  'code',
  (values: string[] = []) => [values.join(' ')],
  ([typed = ''], stored) => wordList(typed, stored),
);

export const password: Kind = (...given) => ({
  ...kind('password', asText, ([typed]) => typed || null)(...given),
  isForgotten: true,
});

export const toggle = kind(
  'toggle',
  (isOn: boolean) => (isOn ? ['on'] : []),
  (typed) => typed.length > 0,
);
/** For a switch that the API names by its opposite. */
export const opposite = kind(
  'toggle',
  (isOff: boolean) => (isOff ? [] : ['on']),
  (typed) => !typed.length,
);

export const duration = kind(
  'duration',
  (seconds: number | undefined) => {
    const [count, , unit] = seconds ? inUnits(seconds) : ['', '', 3600];
    return [String(count), String(unit)];
  },
  ([typed = '', unit]) => {
    const count = typed.trim().replace(/^(\d+),(\d{1,2})$/, '$1.$2');
    return /^\d+(\.\d+)?$/.test(count) ? Math.round(Number(count) * Number(unit)) : count || null;
  },
);

export function select(
  name: string,
  label: string,
  choices: [value: string, label: string][],
  details?: Details,
): Field {
  const options = choices.map(([value, label]) => ({ value, label }));
  return { ...kind('select', asText, trimmed)(name, label, details), options };
}

export function checks(name: string, label: string, options: Option[], details?: Details & { others?: string }): Field {
  // Only the box for other values can hold several. A ticked value is one, even if it is no longer an option.
  const isOne = (typed: string): boolean => !details?.others || options.some(({ value }) => value === typed);
  const read = (typed: string[]): string[] =>
    typed.flatMap((each) => (isOne(each) ? each || [] : splitList(each))).sort();
  return { ...kind('checks', (values: string[] = []) => values, read)(name, label, details), options };
}

/** How the rows of a `pairs` field are kept: as a list of objects with these two members, or as a record. */
type Shape = [key: string, value: string] | 'record' | 'record of lists';

export function pairs(
  name: string,
  label: string,
  shape: Shape,
  [key, value]: [heading: string, example: string][],
  details?: Details & { splitsKeys?: true },
): Field {
  function show(stored: Record<string, string>[] | Record<string, string | string[]> = []): string[] {
    if (!Array.isArray(stored))
      return Object.entries(stored).flatMap(([left, right]) => [left, [right].flat().join(' ')]);
    return stored.flatMap((row) => [...shape].map((member) => row[member] ?? ''));
  }
  function read(typed: string[], stored: Record<string, string>[] | Record<string, string[]> = {}): unknown {
    const rows = typed.flatMap((left, index): [string, string][] => {
      const right = (typed[index + 1] ?? '').replaceAll('\r\n', '\n');
      return index % 2 || !(left + right).trim() ? [] : [[left.trim(), right]];
    });
    const nameless = rows.find(([left]) => !left);
    if (nameless) throw invalid(`${name} has a row with nothing under “${key?.[0]}”`);
    if (Array.isArray(shape)) {
      const known = show(stored);
      return rows.flatMap(([left, right]) => {
        const keys = details?.splitsKeys ? wordList(left, known) : [left];
        if (keys.length > 1 && right.trim())
          throw invalid(`${name} has several in one row; give each a row of its own`);
        return keys.map((each) => ({ [shape[0]]: each, [shape[1]]: right }));
      });
    }
    const [repeated] = rows.find(([left], index) => rows.findIndex(([other]) => other === left) < index) ?? [];
    if (repeated) throw invalid(`${name} has ${excerpt(repeated)} twice`);
    const entries = rows.map(([left, right]) => [
      left,
      shape === 'record' ? right : wordList(right, show(stored).join(' ').split(' ')),
    ]);
    return entries.length ? Object.fromEntries(entries) : null;
  }
  const side = ([label = '', value = '']: string[] = []): Option => ({ label, value });
  return { ...kind('pairs', show, read)(name, label, details), sides: [side(key), side(value)] };
}
