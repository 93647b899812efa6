import { z } from 'zod';
import { MAX_REPORTED_ISSUES } from './config-format.js';
import { Failure, type Issue, type Path, sentenceOf } from './failure.js';
import type { JsonObject } from './json.js';
import { msg } from './message.js';

const ISSUES_IN_MESSAGE = 3;

const TYPE_NAMES: Record<string, string> = {
  array: 'a list',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a whole number',
  object: 'an object',
  record: 'an object',
  string: 'a string',
};

/** Maps an issue's unknown keys to the schema's valid keys, because Zod's final issue no longer has the schema. */
const knownKeys = new WeakMap<string[], string[]>();

const describe: z.core.$ZodErrorMap = (issue) => {
  if (issue.input === undefined) return 'is required';
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return `must be ${issue.values.map((value) => JSON.stringify(value)).join(' or ')}`;
    case 'too_small':
      return issue.minimum === 1 ? 'must not be empty' : `must be at least ${issue.minimum} characters long`;
    case 'too_big':
      return issue.origin === 'array'
        ? `may have at most ${issue.maximum} entries`
        : `must be at most ${issue.maximum} characters long`;
    case 'invalid_key':
      return `has a key that ${issue.issues[0]?.message}`;
    case 'unrecognized_keys':
      return void knownKeys.set(issue.keys, Object.keys((issue.inst as z.ZodObject).shape));
    default:
      return undefined;
  }
};

function issuesOf(issue: z.core.$ZodIssue): Issue[] {
  const path = issue.path as Path;
  if (issue.code === 'unrecognized_keys') {
    const known = knownKeys.get(issue.keys) ?? [];
    return issue.keys
      .slice(0, MAX_REPORTED_ISSUES)
      .map((key) => ({ path: [...path, key], message: `is not known here; use ${known.join(', ')}`, known }));
  }
  // The number is a separate part, so that a form can show a limit in seconds in another unit.
  if (issue.code === 'too_small' && ['number', 'int'].includes(issue.origin))
    return [{ path, message: msg`must be at least ${{ number: Number(issue.minimum) }}` }];
  if (issue.code === 'too_big' && ['number', 'int'].includes(issue.origin))
    return [{ path, message: msg`must be at most ${{ number: Number(issue.maximum) }}` }];
  return [{ path, message: issue.message }];
}

/** Null and "" mean absent. */
export function withoutBlanks(input: JsonObject): JsonObject {
  return Object.fromEntries(
    Object.entries(input).map(([key, value]) => [key, value === null || value === '' ? undefined : value]),
  );
}

/** Checks input against a schema, or throws a failure with an issue for each wrong field. */
export function parse<Schema extends z.ZodType>(schema: Schema, input: JsonObject): z.output<Schema> {
  const result = schema.safeParse(withoutBlanks(input), { error: describe });
  if (result.success) return result.data;
  const all = result.error.issues.slice(0, MAX_REPORTED_ISSUES).flatMap(issuesOf);
  const bySentence = new Map(all.map((issue) => [String(sentenceOf(issue)), issue]));
  const message = [...bySentence.keys()].slice(0, ISSUES_IN_MESSAGE).join('; ');
  throw new Failure('invalid_argument', message, { issues: [...bySentence.values()].slice(0, MAX_REPORTED_ISSUES) });
}

/** The default value of each field of a schema. */
export function defaultsOf(schema: z.ZodObject): JsonObject {
  return Object.fromEntries(
    Object.entries(schema.shape).map(([key, field]) => [key, z.safeParse(field, undefined).data]),
  );
}
