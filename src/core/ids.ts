import { randomInt } from 'node:crypto';

// Letters and digits only: safe in a URL, in Basic authentication and under a double click.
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
 * For the rows of a sign-in. Ids that begin with the time lie side by side in each index, so a commit writes a few
 * pages and not one for each. The time counts in steps of four seconds, and leaves 101 random bits.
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
