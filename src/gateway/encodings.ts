// The encodings of a secret that a response may contain. They are latin1 strings, with one character for each byte.

/** All encodings of one piece of a text. */
export type Encodings = string[];

/** No encoder escapes the characters in the first group, so a run of them is one piece. */
const PIECES = /([\w.-]+)|./gsu;
const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;', "'": '&apos;' };

const hex = (code: number, digits: number): string => code.toString(16).padStart(digits, '0');

/** Encoders differ in which characters they escape, so each character may appear in any of these forms. */
function encodingsOfCharacter(character: string): Encodings {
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

/** Nearly every secret is ASCII, and a user's token is encoded again for each call. */
const OF_ASCII = Array.from({ length: 128 }, (_, code) => encodingsOfCharacter(String.fromCharCode(code)));

/** For each piece of a secret: its plain form, and its forms in JSON, in a URL and in HTML. */
export function encodingsOf(secret: string): Encodings[] {
  return [...secret.matchAll(PIECES)].map(([piece, isPlain]) =>
    isPlain ? [piece] : (OF_ASCII[piece.charCodeAt(0)] ?? encodingsOfCharacter(piece)),
  );
}
