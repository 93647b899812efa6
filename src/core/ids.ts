import { randomInt } from 'node:crypto';

// Letters and digits are safe in a URL and in Basic authentication, and a double click selects the whole id.
const ALPHABET = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';

export function randomText(length: number): string {
  let text = '';
  while (text.length < length) text += ALPHABET[randomInt(ALPHABET.length)];
  return text;
}

/** A prefix and 130 random bits, in 32 characters at most. */
export function newId(prefix: string): string {
  return `${prefix}_${randomText(22)}`;
}

/**
 * For rows that a sign-in creates. Ids that begin with the time are adjacent in each index, so a commit writes fewer
 * pages. The time counts in steps of four seconds, and leaves 101 random bits.
 */
export function newOrderedId(prefix: string): string {
  const steps = Math.floor(Date.now() / 4096);
  const time = [4, 3, 2, 1, 0].map((place) => ALPHABET[Math.floor(steps / ALPHABET.length ** place) % ALPHABET.length]);
  return `${prefix}_${time.join('')}${randomText(17)}`;
}

/** 256 random bits. */
export function newSecret(prefix = ''): string {
  return prefix + randomText(43);
}
