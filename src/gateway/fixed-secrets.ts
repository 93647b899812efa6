import { type Mask, MIN_LENGTH } from './mask.js';

// How the fixed headers and the query are masked. All are hidden where an answer quotes the request. A secret is also
// hidden where it stands alone. Other values are not: masking "production" or an account's id would corrupt answers.

const CREDENTIAL_NAME =
  /(key|token|secret|pass|password|pwd|auth|authorization|sig|signature|credentials?|jwt|cookie|(key|session)[_-]?id)$/i;
/** The last word of a name that says whose data is wanted, or how. Ordinary answers hold such values too. */
const SETTING_NAME =
  /(^|[_-])(id|name|slug|org|organization|tenant|workspace|project|team|account|user|email|tools|toolsets|version|region|env|environment|accept|language|agent|transport)$/i;
/** An address with no password, query or long word in which a key could be. */
const PLAIN_URL = /^https?:\/\/[\w.:-]+(\/[\w.-]{0,15})*$/;
/** Under any other name, a value this long is taken for a secret. It is unlikely to be in an answer by chance. */
const LONG = 16;

/** What is between a name and its value where a request is quoted: as it was sent, as JSON, or as Python prints it. */
const SEPARATORS = ['=', ': ', '":"', '": "', '":["', '","', ": '", "': '", "', '"].flatMap((each) => [
  each,
  each.replaceAll('"', '\\"'),
]);

const looksRandom = (value: string): boolean =>
  (value.match(/[a-z\d]{8,}/gi) ?? []).some((run) => /\d/.test(run) && /\D/.test(run));

function isSecret(name: string, value: string): boolean {
  if (CREDENTIAL_NAME.test(name)) return true;
  if (SETTING_NAME.test(name.replace(/(?<=[a-z])(?=[A-Z])/g, '_')) || PLAIN_URL.test(value)) return false;
  // A number may be outside quotes in an answer, and masking it there would break the JSON.
  return /\D/.test(value) && (value.length >= LONG || looksRandom(value));
}

function labelsOf(name: string): string[] {
  const lower = name.toLowerCase();
  const names = [name, lower, lower.replace(/\b[a-z]/g, (first) => first.toUpperCase())];
  return [...new Set(names.flatMap((each) => SEPARATORS.map((separator) => each + separator)))];
}

/** A name with a hyphen is in an answer only as a quote. A word such as "project" may be one of the answer's own keys. */
function maskValue(mask: Mask, name: string, value: string): void {
  const hidden = isSecret(name, value);
  if (hidden && value.length >= MIN_LENGTH) mask.add(value);
  else if (hidden || name.includes('-')) mask.addAfter(labelsOf(name), value);
}

/** An upstream may quote just the part that it has read: the token of "Bearer x", a password, or one cookie. */
export function maskHeaders(mask: Mask, headers: Record<string, string>): void {
  for (const [name, value] of Object.entries(headers)) {
    maskValue(mask, name, value);
    const [, scheme = '', credentials] = /^([\w-]+) +(\S+)$/.exec(value) ?? [];
    if (credentials) maskValue(mask, /^bearer$/i.test(scheme) ? 'token' : name, credentials);
    if (credentials && /^basic$/i.test(scheme)) {
      const [user = '', ...password] = Buffer.from(credentials, 'base64').toString().split(':');
      // Some APIs take their key as the user's name.
      maskValue(mask, '', user);
      maskValue(mask, 'password', password.join(':'));
    }
    if (/^cookie$/i.test(name)) for (const cookie of value.split(/; */)) mask.add(cookie.replace(/^.*?=/, ''));
  }
}

export function maskQuery(mask: Mask, url: string): void {
  const { pathname, search, searchParams } = new URL(url);
  mask.addAfter([`${pathname.slice(pathname.lastIndexOf('/'))}?`], search.slice(1));
  // A + in a key is a space to some servers and itself to others.
  for (const [name, value] of [...searchParams, ...new URLSearchParams(search.replaceAll('+', '%2B'))])
    maskValue(mask, value ? name : '', value || name);
}
