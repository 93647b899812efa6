import { z } from 'zod';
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

/** Text that is not trimmed. An integer or a boolean is converted to a string. */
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

/** An id that an admin chose. The id is used in paths and in Basic authentication without escaping. */
export const chosenId = text(128).regex(
  /^(?!\.+$)[\w.~-]+$/,
  'may hold only letters, digits and the characters - . _ ~, and not dots alone',
);

/** An id from another system. The id is never trimmed or rounded, because two different ids must stay different. */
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
