// The ways in which an answer can spell a secret. They are in latin1, one character for each byte of the answer.

/** The ways to spell one piece of a text. */
export type Spellings = string[];

/** No encoder changes the characters of the first kind, so a run of them is one piece. */
const PIECES = /([\w.-]+)|./gsu;
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&apos;' };

const hex = (code: number, digits: number): string => code.toString(16).padStart(digits, '0');

/** Encoders disagree on which characters they escape, so each may be written in any of these ways. */
function spellingsOfCharacter(character: string): Spellings {
  const bytes = Buffer.from(character);
  const code = character.codePointAt(0) ?? 0;
  const inJson = character === '/' ? '\\/' : JSON.stringify(character).slice(1, -1);
  const escapes = [(digits: string): string => digits, (digits: string): string => digits.toUpperCase()].flatMap(
    (inCase) => [
      character.replace(/./gs, (unit) => `\\u${inCase(hex(unit.charCodeAt(0), 4))}`),
      [...bytes].map((byte) => `%${inCase(hex(byte, 2))}`).join(''),
      `&#x${inCase(hex(code, 2))};`,
    ],
  );
  const once = [bytes.toString('latin1'), inJson, ...escapes, `&#${code};`, ENTITIES[character] ?? inJson];
  // A tool's result often holds JSON as text, which is then escaped a second time.
  const twice = once.map((each) => JSON.stringify(each).slice(1, -1));
  return [
    ...new Set([
      ...once,
      ...twice,
      ...twice.map((each) => each.replace('/', '\\/')),
      ...(character === ' ' ? ['+'] : []),
    ]),
  ];
}

/** A secret as it is, and in JSON, in a URL and in HTML, piece by piece. */
export function spellingsOf(secret: string): Spellings[] {
  return [...secret.matchAll(PIECES)].map(([piece, isPlain]) => (isPlain ? [piece] : spellingsOfCharacter(piece)));
}
