import { type Mask, MIN_LENGTH } from './mask.js';

// Masks the configured upstream headers and query. All values are hidden where a response quotes the request. Only
// secrets are also hidden elsewhere, because masking "production" or an account id would corrupt responses.

const CREDENTIAL_NAME =
  /(key|token|secret|pass|password|pwd|auth|authorization|sig|signature|credentials?|jwt|cookie|(key|session)[_-]?id)$/i;
/** Names of settings that are not secret. Ordinary responses contain such values too. */
const SETTING_NAME =
  /(^|[_-])(id|name|slug|org|organization|tenant|workspace|project|team|account|user|email|tools|toolsets|version|region|env|environment|accept|language|agent|transport)$/i;
/** A URL without a password, a query, or a path segment long enough to be a key. */
const PLAIN_URL = /^https?:\/\/[\w.:-]+(\/[\w.-]{0,15})*$/;
/** Under any other name, a value this long counts as a secret. A response is unlikely to contain it by chance. */
const LONG = 16;

/** What separates a name from its value in a quoted request: in HTTP, in JSON, or in Python's output. */
const SEPARATORS = ['=', ': ', '":"', '": "', '":["', '","', ": '", "': '", "', '"].flatMap((each) => [
  each,
  each.replaceAll('"', '\\"'),
]);

const looksRandom = (value: string): boolean =>
  (value.match(/[a-z\d]{8,}/gi) ?? []).some((run) => /\d/.test(run) && /\D/.test(run));

function isSecret(name: string, value: string): boolean {
  if (CREDENTIAL_NAME.test(name)) return true;
  if (SETTING_NAME.test(name.replace(/(?<=[a-z])(?=[A-Z])/g, '_')) || PLAIN_URL.test(value)) return false;
  // A response may contain a number without quotes, and masking that number would break the JSON.
  return /\D/.test(value) && (value.length >= LONG || looksRandom(value));
}

function labelsOf(name: string): string[] {
  const lower = name.toLowerCase();
  const names = [name, lower, lower.replace(/\b[a-z]/g, (first) => first.toUpperCase())];
  return [...new Set(names.flatMap((each) => SEPARATORS.map((separator) => each + separator)))];
}

/** A hyphenated name appears only in a quoted request. A word such as "project" may be the response's own key. */
function maskValue(mask: Mask, name: string, value: string): void {
  const hidden = isSecret(name, value);
  if (hidden && value.length >= MIN_LENGTH) mask.add(value);
  else if (hidden || name.includes('-')) mask.addAfter(labelsOf(name), value);
}

/** An upstream may quote only a part of a header: the token of "Bearer x", a password, or one cookie. */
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
  // Some servers decode a + as a space and others do not, so mask both forms.
  for (const [name, value] of [...searchParams, ...new URLSearchParams(search.replaceAll('+', '%2B'))])
    maskValue(mask, value ? name : '', value || name);
}
