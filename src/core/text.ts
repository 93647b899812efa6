// Control characters, line separators, and the marks that reorder the text around them.
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Text that a terminal or a page will show as it is, with the rest spelled out as escapes. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function withoutUnprintable(text: string): string {
  return text.replace(UNPRINTABLE, ' ');
}

export function shortened(text: string, length = 200): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}...` : text;
}

/** A caller's value, to quote in a message. It cannot pass for another line of a hint, or for one of its commands. */
export function excerpt(text: string, length = 200): string {
  return shortened(text, length).replace(/(?<=\||postern) | (?=\|)/g, '\\u0020');
}

/** Without letter case and accents, so that "jose" is "José". */
export function folded(text: string): string {
  return text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
}

export function slugOf(name: string): string | undefined {
  return folded(name)
    .match(/[a-z\d]+/g)
    ?.join('-')
    .slice(0, 64);
}

export const EMAIL_ADDRESS = /^[^\s@]+@[^\s@]+$/;

/** Splits "a b", "a,b" and "a, b" alike. */
export function splitList(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}

const SECRET = /(postern_(?:sk|rt|reg|op)_|lri_)[\w-]+|(?<![\w-])eyJ[\w-]{10,}\.[\w.-]+/g;

/** A caller may put a secret or a token where an id belongs, and an error then quotes it. */
export function withoutSecrets(text: string, length = 1500): string {
  return shortened(text, length).replace(SECRET, '$1[hidden]');
}

/** A request's path, without what belongs in its query or names a sign-in that is under way. */
export function safePath(path: string): string {
  return withoutSecrets(path.replace(/(&|%3F|%26|(?<=\/oauth\/authorize\/)).*/is, '...'), 200);
}

/** For a command that the reader is to type. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
