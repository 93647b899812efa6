import { z } from 'zod';
import type { JsonObject } from '../platform/http/input.js';
import { Failure } from './failure.js';
import { unknownKey } from './spelling.js';
import { excerpt } from './text.js';
import { isSecure, parseStrictUrl } from './urls.js';

export const DAY = 86_400;
/** Seconds. */
export const MAX_TOKEN_LIFETIME = 30 * DAY;

export const text = (max: number) => z.string().trim().min(1).max(max);

export const integer = (min: number, max: number) =>
  z.preprocess(
    (value) => (typeof value === 'string' && /^\s*-?\d+(\.0+)?\s*$/.test(value) ? Number(value) : value),
    z.int().min(min).max(max),
  );

const FLAGS = new Map<unknown, boolean>([
  ['true', true],
  ['false', false],
  [1, true],
  [0, false],
  ['1', true],
  ['0', false],
]);
export const flag = z.preprocess(
  (value) => FLAGS.get(typeof value === 'string' ? value.trim().toLowerCase() : value) ?? value,
  z.boolean(),
);

/** Text that is kept exactly. An integer or a boolean is taken as it is written. */
export const scalarText = (max: number) =>
  z.preprocess(
    (value) => (typeof value === 'boolean' || Number.isSafeInteger(value) ? String(value) : value),
    z.string().max(max),
  );

/** A list in which a repeated entry counts once. */
export const setOf = (entry: z.ZodType<string>, max: number) =>
  z
    .array(entry)
    .max(max)
    .overwrite((entries) => [...new Set(entries)]);

/** An id that an admin chose. It goes into paths and Basic authentication as it is. */
export const chosenId = text(128).regex(
  /^(?!\.+$)[\w.~-]+$/,
  'may hold only letters, digits and the characters - . _ ~, and not dots alone',
);

/** Someone else's id for something. It is kept exactly, since two ids must never become one. */
export const foreignId = z.preprocess(
  (value, ctx) => {
    if (typeof value !== 'number') return value;
    if (!Number.isSafeInteger(value)) ctx.addIssue('is a number that JSON cannot hold exactly; send it as a string');
    return String(value);
  },
  z.string().max(255).regex(/\S/, 'must not be blank'),
);

export const isoTime = z
  .string()
  .trim()
  .refine((time) => z.iso.datetime({ offset: true }).or(z.iso.date()).safeParse(time).success, {
    message: 'must be a date, or a time with its zone, such as 2030-01-31 or 2030-01-31T12:00:00Z',
    abort: true,
  });

export const webUrl = text(2000).refine((value) => /^https?:$/.test(parseStrictUrl(value)?.protocol ?? ''), {
  message: 'must be a full URL that starts with https:// or http://, with no spaces or password in it',
  abort: true,
});

export const urlWithoutFragment = webUrl.refine((url) => !url.includes('#'), 'must not have a fragment (#)');

export const secure = (url: z.ZodString) =>
  url.refine((value) => isSecure(new URL(value)), 'must use https, unless it is on localhost');

export const secureUrl = secure(webUrl);

// RFC 6749 §3.3
export const scopeName = text(128)
  .regex(/^[\x21\x23-\x5b\x5d-\x7e]+$/, 'must be one scope: printable ASCII with no space, quote or backslash')
  .refine((name) => !/^postern:/i.test(name), 'must not begin with "postern:", which is kept for credentials');

const TYPE_NAMES: Record<string, string> = {
  array: 'a list',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a whole number',
  object: 'an object',
  record: 'an object',
  string: 'a string',
};

const UNKNOWN = 'is not known here; use ';

const describe: z.core.$ZodErrorMap = (issue) => {
  if (issue.input === undefined) return 'is required';
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return `must be ${issue.values.map((value) => JSON.stringify(value)).join(' or ')}`;
    case 'too_small':
      return ['string', 'array'].includes(issue.origin) && issue.minimum === 1
        ? 'must not be empty'
        : `must be at least ${issue.minimum}${issue.origin === 'string' ? ' characters long' : ''}`;
    case 'too_big':
      if (issue.origin === 'array') return `may have at most ${issue.maximum} entries`;
      return `must be at most ${issue.maximum}${issue.origin === 'string' ? ' characters long' : ''}`;
    case 'invalid_key':
      return `has a key that ${issue.issues[0]?.message}`;
    case 'unrecognized_keys':
      return UNKNOWN + Object.keys((issue.inst as z.ZodObject).shape).join(', ');
    default:
      return undefined;
  }
};

const sentence = (path: PropertyKey[], message: string): string =>
  `${excerpt(z.core.toDotPath(path))} ${message}`.trim();

function firstSentence(issue: z.core.$ZodIssue): string {
  return sentence(
    issue.code === 'unrecognized_keys' ? [...issue.path, issue.keys[0] ?? ''] : issue.path,
    issue.message,
  );
}

/** Input that a schema refused. The message has the first few issues. */
export class InvalidFields extends Failure {
  readonly #issues: z.core.$ZodIssue[];

  constructor(issues: z.core.$ZodIssue[]) {
    super('invalid_argument', [...new Set(issues.slice(0, 3).map(firstSentence))].join('; '));
    this.#issues = issues;
  }

  /** A sentence for each thing that is wrong. */
  all(): string[] {
    return this.#issues.flatMap((issue) => {
      if (issue.code !== 'unrecognized_keys') return firstSentence(issue);
      const known = issue.message.slice(UNKNOWN.length).split(', ');
      return issue.keys.map((key) => sentence([...issue.path, key], unknownKey(key, known)));
    });
  }
}

/** Checks input against a schema, or throws a failure that names the field. Null and "" mean absent. */
export function parse<Schema extends z.ZodType>(schema: Schema, input: JsonObject): z.output<Schema> {
  const present = Object.entries(input).map(([key, value]) => [
    key,
    value === null || value === '' ? undefined : value,
  ]);
  const result = schema.safeParse(Object.fromEntries(present), { error: describe });
  if (result.success) return result.data;
  throw new InvalidFields(result.error.issues);
}

/** What a schema fills in for each field that is left out. */
export function defaultsOf(schema: z.ZodObject): JsonObject {
  return Object.fromEntries(
    Object.entries(schema.shape).map(([key, field]) => [key, z.safeParse(field, undefined).data]),
  );
}

export function invalid(message: string): Failure {
  return new Failure('invalid_argument', message);
}
