import type { z } from 'zod';
import { DAY } from '../../../core/fields.js';
import { excerpt, found, inUnits, invalid, splitList, withScheme } from '../../../core/index.js';
import { describeFields, type FieldInfo } from '../../../management/field-info.js';

// The kinds of form field. Each kind converts an API value to form input, and back. The API validates the result.

export interface Option {
  value: string;
  label: string;
  note?: string;
}

export interface Field {
  help?: string;
  placeholder?: string;
  isRequired?: boolean;
  autocomplete?: string;
  /** The field's name in the API, such as `gateway.slug`. */
  name: string;
  label: string;
  /** Selects the markup in views/dashboard/fields.njk. */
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
  /** For `pairs`: a heading and an example for each column. */
  sides?: Option[];
  /** For `checks`: the label of a text input for values that are not among the options. */
  others?: string;
  /** The field's input is never sent back to the browser. */
  isSensitive?: boolean;
  /** Converts a value to form input: every string that the form posts under the field's name, in order. */
  show(value: never): string[];
  /** Converts form input to a value. Null resets the field. */
  read(typed: string[], stored?: never): unknown;
}

type Kind = Pick<Field, 'control' | 'show' | 'read'>;

const asText = (value: unknown): string[] => [String(value ?? '')];
const trimmed = ([typed = '']: string[]): string | null => typed.replaceAll('\r\n', '\n').trim() || null;
const lineList = ([typed = '']: string[]): string[] => typed.split('\n').flatMap((line) => line.trim() || []);
const byLine = (values: string[] = []): string[] => [values.join('\n')];

// An <input> drops line breaks, which must not count as an edit.
const oneLine = (value: string | number = ''): string[] => [String(value).replace(/\s*[\r\n]\s*/g, ' ')];

/** People put commas between words, but a scope may also have one in it. */
function wordList(typed: string, stored: string[] = []): string[] {
  return typed.split(/\s+/).flatMap((word) => (word && stored.includes(word) ? word : splitList(word)));
}

const toggle = (isInverted = false): Kind => ({
  control: 'toggle',
  show: (isSet: boolean) => (Boolean(isSet) !== isInverted ? ['on'] : []),
  read: (typed) => typed.length > 0 !== isInverted,
});

export const TOGGLE = toggle();

export const PASSWORD = {
  control: 'password',
  show: asText,
  read: ([typed]) => typed || null,
  isSensitive: true,
} satisfies Partial<Field>;

const DURATION: Kind = {
  control: 'duration',
  show(seconds: number | undefined) {
    const [count, , unit] = seconds ? inUnits(seconds) : seconds === 0 ? [0, '', DAY] : ['', '', 3600];
    return [String(count), String(unit)];
  },
  read([typed = '', unit]) {
    const count = typed.trim().replace(/^(\d+),(\d{1,2})$/, '$1.$2');
    return /^\d+(\.\d+)?$/.test(count) ? Math.round(Number(count) * Number(unit)) : count || null;
  },
};

export function select(choices: [value: string, label: string][]): Kind & Pick<Field, 'options'> {
  return {
    control: 'select',
    show: asText,
    read: trimmed,
    options: choices.map(([value, label]) => ({ value, label })),
  };
}

export function checks(options: Option[], others?: string): Kind & Pick<Field, 'options' | 'others'> {
  // Only the text input can hold several values. A ticked value is never split, even if it is no longer an option.
  const isOne = (typed: string): boolean => !others || options.some(({ value }) => value === typed);
  const read = (typed: string[]): string[] =>
    typed.flatMap((each) => (isOne(each) ? each || [] : splitList(each))).sort();
  return { control: 'checks', show: (values: string[] = []) => values, read, options, others };
}

/** How the API stores the rows of a `pairs` field: as a list of objects with these two members, or as a record. */
type Shape = [key: string, value: string] | 'map' | 'listMap';

export function pairs({ name, sides }: Pick<Field, 'name' | 'sides'>, shape: Shape, splitsKeys = false): Kind {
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
    if (rows.some(([left]) => !left)) throw invalid(name, `has a row with nothing under “${sides?.[0]?.label}”`);
    if (Array.isArray(shape)) {
      const known = show(stored);
      return rows.flatMap(([left, right]) => {
        const keys = splitsKeys ? wordList(left, known) : [left];
        if (keys.length > 1 && right.trim()) throw invalid(name, 'has several in one row; give each a row of its own');
        return keys.map((each) => ({ [shape[0]]: each, [shape[1]]: right }));
      });
    }
    const [repeated] = rows.find(([left], index) => rows.findIndex(([other]) => other === left) < index) ?? [];
    if (repeated) throw invalid(name, `has ${excerpt(repeated)} twice`);
    const entries = rows.map(([left, right]) => [
      left,
      shape === 'map' ? right : wordList(right, show(stored).join(' ').split(' ')),
    ]);
    return entries.length ? Object.fromEntries(entries) : null;
  }
  return { control: 'pairs', show, read };
}

const KINDS = {
  duration: DURATION,
  text: { control: 'text', show: oneLine, read: trimmed },
  code: { control: 'code', show: oneLine, read: trimmed },
  url: { control: 'code', show: asText, read: ([typed = '']) => withScheme(typed.trim()) || null },
  document: { control: 'area', show: asText, read: trimmed },
  secret: { control: 'password', show: asText, read: trimmed },
  lines: { control: 'area', show: byLine, read: lineList },
  urls: { control: 'area', show: byLine, read: (typed) => lineList(typed).map(withScheme) },
  words: {
    control: 'code',
    show: (values: string[] = []) => [values.join(' ')],
    read: ([typed = ''], stored) => wordList(typed, stored),
  },
} satisfies Record<string, Kind>;

export const CODE = KINDS.code;

function kindOf(
  { control, choices, isInverted, isRequired, default: defaultValue }: FieldInfo,
  field: Pick<Field, 'name' | 'sides'>,
): Kind {
  const options = Object.entries(choices ?? {});
  switch (control) {
    case 'map':
    case 'listMap':
      return pairs(field, control);
    case 'select':
      return select(isRequired || defaultValue ? options : [['', 'None'], ...options]);
    case 'toggle':
      return choices
        ? { ...select(options), read: ([typed]) => (typed ? typed === 'true' : null) }
        : toggle(isInverted);
    default:
      return choices ? checks(options.map(([value, note]) => ({ value, label: value, note }))) : KINDS[control];
  }
}

const DEFAULT_SIDES: Option[] = [
  { label: 'Key', value: '' },
  { label: 'Value', value: '' },
];

function fieldFor(info: FieldInfo): Field {
  const { name, label, placeholder, isRequired } = info;
  const sides = info.sides?.map(([heading, example]) => ({ label: heading, value: example })) ?? DEFAULT_SIDES;
  const help =
    ['lines', 'urls'].includes(info.control) && !info.sides ? `${info.help ?? ''} One per line.`.trim() : info.help;
  return { name, label, help, placeholder, isRequired, sides, ...kindOf(info, { name, sides }) };
}

/** The inputs for the fields of a schema. */
export class Inputs {
  readonly all: Field[];

  constructor(schema: z.ZodObject) {
    this.all = describeFields(schema).map(fieldFor);
  }

  get(name: string, changes?: Partial<Field>): Field {
    const field = this.all.find((each) => each.name === name);
    return { ...found(field, 'field', name, 'name'), ...changes };
  }

  pick(...names: string[]): Field[] {
    return names.map((name) => this.get(name));
  }
}
