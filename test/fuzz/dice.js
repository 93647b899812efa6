import fc from 'fast-check';

// FUZZ_SEED=7 FUZZ_ROUNDS=10 node --test test/fuzz/routes.test.js
export const SEED = Number(process.env.FUZZ_SEED ?? 20_261_225);
export const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 1);

const jwt = (...parts) => parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
// It does not compress, as PostgreSQL would do before it finds a value too long for an index.
export const NOISE = String.fromCodePoint(
  ...fc.sample(fc.integer({ min: 0x4e00, max: 0x9fff }), { seed: 1, numRuns: 3000, unbiased: true }),
);

const ODD = [
  ...[
    '',
    ' ',
    '\0',
    'a\0b',
    '\ud800',
    '\r\n',
    '\u202e',
    '😀',
    'İ',
    'ß',
    '%',
    '%00',
    '%ff',
    '_',
    '\\',
    "'",
    '"',
    '<b>',
    '{{ 1 }}',
  ],
  ...[
    '__proto__',
    'constructor',
    'toString',
    'length',
    'null',
    'none',
    'true',
    '.',
    '..',
    '/',
    '*',
    ':',
    '?',
    '#',
    '$&',
    '$1',
  ],
  ...['0', '-1', '1.5', '1e99', 'NaN', '2147483648', '9007199254740991', '99999999999999999999'],
  ...[
    '0000-00-00T00:00:00Z',
    '9999-12-31T23:59:59Z',
    '+275760-09-13T00:00:00Z',
    '{}',
    '[]',
    '{"subject":1}',
    'a@b',
    '@',
  ],
  ...[
    'http://',
    'https://[',
    'a:',
    'https://%',
    'https://a:b@c.invalid:99999/',
    'https://xn--.invalid/a',
    'data:,',
    '//a.invalid',
  ],
  ...[
    'e30.e30.',
    'e30',
    `${jwt(null, null)}.AAAA`,
    `${jwt({ alg: 'ES256', kid: {} }, { iss: [], sub: {}, exp: 'x' })}.AAAA`,
  ],
  ...[199, 1000, 3000].flatMap((length) => ['x'.repeat(length), NOISE.slice(0, length)]),
];

export const odd = fc.oneof(
  { arbitrary: fc.constantFrom(...ODD), weight: 5 },
  fc.string({ unit: 'binary' }),
  fc.string(),
  fc.webUrl(),
);

export const anything = fc.oneof(
  { arbitrary: odd, weight: 4 },
  fc.constantFrom(null, true, false, 0, -1, 0.5, 2 ** 31, 2 ** 53, 1e308, [], {}, [null], [[]], [{}]),
  fc.jsonValue({ maxDepth: 2 }),
  fc.array(odd, { maxLength: 3 }),
  fc.dictionary(odd, odd, { maxKeys: 2 }),
);

/** Draws values one at a time, as a run finds out what it needs. The same seed and name give the same values. */
export class Dice {
  #seeds;

  constructor(name) {
    const seed = [...name].reduce((hash, letter) => (Math.imul(hash, 31) + letter.codePointAt(0)) | 0, SEED);
    this.#seeds = fc.sample(fc.infiniteStream(fc.integer()), { seed, numRuns: 1, unbiased: true })[0];
  }

  draw(arbitrary) {
    return fc.sample(arbitrary, { seed: this.#seeds.next().value, numRuns: 1, unbiased: true })[0];
  }

  below(count) {
    return Math.abs(this.#seeds.next().value) % count;
  }

  chance(odds) {
    return this.below(1000) < odds * 1000;
  }

  pick(list) {
    return list[this.below(list.length || 1)];
  }

  times(most, make) {
    return Array.from({ length: this.below(most + 1) }, make);
  }

  odd() {
    return this.draw(odd);
  }

  anything() {
    return this.draw(anything);
  }
}
