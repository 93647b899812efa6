import { z } from 'zod';
import { setOf, text } from '../../core/fields.js';
import { excerpt, isJsonObject, isLoopback, parseStrictUrl, withScheme } from '../../core/index.js';
import { field } from '../../management/field-info.js';
import { redirectKind, redirectUriError } from './redirect-uris.js';

// The entries of a client_policy: how they are written, and what each one matches.

const LOOPBACK = 'loopback';
const HOST = /^[a-z\d_-]+(\.[a-z\d_-]+)+$|^\[[\da-f:]+\]$/;
const IP_RANGE = /\/\/([\d.]+|\[.*\])\/\d+$/;

const ENTRY_FORMS =
  "a redirect host (claude.ai, *.example.com), an app's scheme (cursor:), loopback, or a metadata document's https URL";

function webEntry(url: URL): string | undefined {
  const hasPath = url.pathname !== '/';
  if (isLoopback(url) && !(hasPath && url.protocol === 'https:')) return LOOPBACK;
  if (hasPath)
    return url.href.includes('*') || IP_RANGE.test(url.href) || redirectUriError(url.href) ? undefined : url.href;
  const name = url.hostname.replace(/\.$/, '');
  return HOST.test(name.replace(/^\*\.(?=.+\.)/, ''))
    ? name + (['', '443'].includes(url.port) ? '' : `:${url.port}`)
    : undefined;
}

/** The form in which an entry is stored, or undefined if it could match nothing. */
function readEntry(typed: string): string | undefined {
  if (typed.toLowerCase() === LOOPBACK) return LOOPBACK;
  const url = parseStrictUrl(withScheme(typed));
  // A comma almost always means that several entries were typed as one, and is rarely part of a URL.
  if (!url || typed.includes(',') || url.port === '0') return undefined;
  if (/^https?:$/.test(url.protocol)) return webEntry(url);
  // Only the scheme is stored, because the scheme alone decides which app receives the redirect.
  return redirectUriError(`${url.protocol}//callback`) || /^(ht+ps?|localhost|loopback):$/.test(url.protocol)
    ? undefined
    : url.protocol;
}

const entry = text(2000)
  .superRefine((typed, ctx) => {
    if (typed && !readEntry(typed)) ctx.addIssue(`is ${excerpt(typed)}, which can match no client; use ${ENTRY_FORMS}`);
  })
  .overwrite((typed) => readEntry(typed) ?? typed);

/** YAML reads `- cursor:` as a map with one empty member. */
function fromYamlMap(value: unknown): unknown {
  const [member, other] = isJsonObject(value) ? Object.entries(value) : [];
  return member && !other && (member[1] ?? '') === '' ? `${member[0]}:` : value;
}

export const clientPolicySchema = z.strictObject({ allow: setOf(z.preprocess(fromYamlMap, entry), 200) });
export const clientPolicyField = field(clientPolicySchema.optional(), 'Approved apps', {
  flag: '--allow-client',
  placeholder: 'claude.ai\n*.example.com\ncursor:\nloopback',
  help: 'Each is a redirect host, an app’s scheme, loopback, or a metadata document’s URL. Without any, every app may sign users in; “none” leaves only the clients that you made.',
});
export type ClientPolicy = z.output<typeof clientPolicySchema>;

/** The values that a policy is matched against. An identity assertion has no redirect URI. */
export interface PolicyCandidate {
  documentUrl: string | undefined;
  redirectUri: string | undefined;
}

/** Returns undefined for a host that no entry could name, such as a host that looks like a wildcard. */
function redirectEntry(uri: string): string | undefined {
  const { protocol, host, hostname } = new URL(uri);
  return { loopback: LOOPBACK, app: protocol, https: HOST.test(hostname) ? host : undefined }[redirectKind(uri)];
}

/** The entry to suggest for a client. */
export function entryFor({ documentUrl, redirectUri }: PolicyCandidate): string | undefined {
  const wanted = documentUrl ? new URL(documentUrl).href : redirectUri && redirectEntry(redirectUri);
  return wanted && readEntry(wanted) === wanted ? wanted : undefined;
}

/** People also paste a client's whole redirect URI, which looks like a document's URL. So a URL entry matches both. */
export function allows({ allow }: ClientPolicy, { documentUrl, redirectUri }: PolicyCandidate): boolean {
  if ([documentUrl, redirectUri].some((url) => url?.match(/^https:/i) && allow.includes(new URL(url).href)))
    return true;
  const own = redirectUri && redirectEntry(redirectUri);
  // A scheme ends in a colon, so a scheme never matches a wildcard domain.
  return !!own && allow.some((each) => (each.startsWith('*.') ? own.endsWith(each.slice(1)) : each === own));
}

/** The warnings to show before a policy changes. */
export function policyEffects(before: ClientPolicy | undefined, after: ClientPolicy | undefined): string[] {
  const isTighter = after && (!before || before.allow.some((each) => !after.allow.includes(each)));
  return isTighter ? ['users of any app that is not approved lose access through it'] : [];
}

/** Warns about entries that are valid but probably a mistake. */
export function policyWarnings(policy: ClientPolicy | undefined): string[] {
  return (policy?.allow ?? []).flatMap((each) => {
    if (each.startsWith('https://') && !/\.json$|callback|redirect|metadata|client/i.test(new URL(each).pathname))
      return `${excerpt(each)} approves only a metadata document or a redirect at exactly that URL; for the whole host, write ${new URL(each).host}`;
    const isHostLike = /\..*:$/.test(each) && !/^(com|org|net|dev|app|[a-z]{2})\./.test(each);
    return isHostLike ? `${excerpt(each)} is taken as an app's scheme; for a host, leave the colon out` : [];
  });
}
