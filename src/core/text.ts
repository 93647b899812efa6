import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';

// Control characters, line separators, and the marks that reorder the text around them.
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes unprintable characters, so that the text is safe to show in a terminal or on a page. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function withoutUnprintable(text: string): string {
  return text.replace(UNPRINTABLE, ' ');
}

export function shortened(text: string, length = 200): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}...` : text;
}

/** Prepares a caller's value for a message, so that the value cannot imitate a hint's separator or a command. */
export function excerpt(text: string, length = 200): string {
  return shortened(text, length).replace(/(?<=\||postern) | (?=\|)/g, '\\u0020');
}

/** Removes letter case and accents, so that "jose" matches "José". */
export function foldCaseAndAccents(text: string): string {
  return text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
}

export function slugOf(name: string): string | undefined {
  return foldCaseAndAccents(name)
    .match(/[a-z\d]+/g)
    ?.join('-')
    .slice(0, 64);
}

export const EMAIL_ADDRESS = /^[^\s@]+@[^\s@]+$/;

/** Splits "a b", "a,b" and "a, b" alike. */
export function splitList(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

const SECRET = /(postern_(?:sk|rt|reg|op)_|lri_)[\w-]+|(whsec_)[\w+/=]+|(?<![\w-])eyJ[\w-]{10,}\.[\w.-]+/g;

/** A caller may put a secret or a token where an id belongs, and an error then quotes it. */
export function withoutSecrets(text: string, length = 1500): string {
  return shortened(text, length).replace(SECRET, '$1$2[hidden]');
}

/** A request's path for logging, without a misplaced query or the id of a sign-in in progress. */
export function safePath(path: string): string {
  return withoutSecrets(path.replace(/(&|%3F|%26|(?<=\/oauth\/authorize\/)).*/is, '...'), 200);
}

/** Quotes an argument of a command that the reader will run in a shell. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

/** UTF-8, or UTF-16 if a byte-order mark says so. */
export const decodeText = (bytes: Buffer): string => legacyHookDecode(bytes, 'utf-8');

/** Roles or scopes, for a hint. */
export const listNames = (names: string[]): string => excerpt(names.slice(0, 50).join(', '), 300) || 'none';
