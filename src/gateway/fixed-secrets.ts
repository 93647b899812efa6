import { type Mask, MIN_LENGTH } from './mask.js';

// Which of the fixed headers and the query's values are masked. Not all are secrets, and masking a value such as
// "production" or "2025-11-25" would corrupt ordinary answers.

const CREDENTIAL_NAME = /(key|token|secret|pass|password|pwd|auth|authorization|sig|signature|credentials?|jwt)$/i;
const PUBLIC_NAME = /^(accept|accept-language|user-agent|host|origin|referer|transport)$/i;
/** A value this long is masked under any name. It is unlikely to be in an answer by chance. */
const LONG = 16;

/** What is between a name and its value where a request is quoted: as it was sent, as JSON, or as Python prints it. */
const SEPARATORS = ['=', ': ', '":"', '": "', '":["', '","', ": '", "': '", "', '"].flatMap((each) => [
  each,
  each.replaceAll('"', '\\"'),
]);

const looksRandom = (value: string): boolean =>
  (value.match(/[a-z\d]{8,}/gi) ?? []).some((run) => /\d/.test(run) && /\D/.test(run));

function labelsOf(name: string): string[] {
  const lower = name.toLowerCase();
  const names = [name, lower, lower.replace(/\b[a-z]/g, (first) => first.toUpperCase())];
  return [...new Set(names.flatMap((each) => SEPARATORS.map((separator) => each + separator)))];
}

function maskValue(mask: Mask, name: string, value: string): void {
  if (PUBLIC_NAME.test(name)) return;
  const isCredential = CREDENTIAL_NAME.test(name);
  if (isCredential && value.length < MIN_LENGTH) mask.addAfter(labelsOf(name), value);
  else if (isCredential || value.length >= LONG || looksRandom(value)) mask.add(value);
}

/** An upstream may quote just the part that it has read: the token of "Bearer x", a password, or one cookie. */
export function maskHeaders(mask: Mask, headers: Record<string, string>): void {
  for (const [name, value] of Object.entries(headers)) {
    maskValue(mask, name, value);
    const [, scheme = '', credentials] = /^([\w-]+) +(\S+)$/.exec(value) ?? [];
    if (credentials) maskValue(mask, /^bearer$/i.test(scheme) ? 'token' : name, credentials);
    if (credentials && /^basic$/i.test(scheme)) {
      const [user = '', ...password] = Buffer.from(credentials, 'base64').toString().split(':');
      maskValue(mask, 'user', user);
      maskValue(mask, 'password', password.join(':'));
    }
    if (/^cookie$/i.test(name)) for (const cookie of value.split(/; */)) mask.add(cookie.replace(/^.*?=/, ''));
  }
}

export function maskQuery(mask: Mask, url: string): void {
  const { search, searchParams } = new URL(url);
  // A + in a key is a space to some servers and itself to others.
  for (const [name, value] of [...searchParams, ...new URLSearchParams(search.replaceAll('+', '%2B'))])
    maskValue(mask, value ? name : '', value || name);
}
