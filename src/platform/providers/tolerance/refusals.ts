import { isJsonObject, type JsonObject } from '../../../core/index.js';
import type { Answer } from '../requests.js';

// Each provider has its own error format. This file classifies an error as one of three kinds.

export interface Refusal {
  /**
   * `temporary`: an outage or a rate limit. `credentials`: Postern's client id or secret is refused.
   * `definite`: the code or the token is refused, and asking again will not help.
   */
  kind: 'temporary' | 'credentials' | 'definite';
  code: string;
  /** The description may quote the token. */
  description: string;
}

const CODES = ['error', 'error_code', 'errorCode', 'errorType', 'field', 'type', 'status', 'code', 'errcode'];
const DESCRIPTIONS = ['error_description', 'error_message', 'errorSummary', 'message', 'msg', 'errmsg'];

/** The first pattern that fits a refusal's code and description decides its kind. */
const KINDS: [RegExp, Refusal['kind']][] = [
  [/^invalid_grant\b/, 'definite'],
  [/^invalid_client\b/, 'credentials'],
  [/rate.?limit|limit.exceeded|quota|too.many.(requests|attempts)|slow_down|throttl/i, 'temporary'],
  [
    /refresh.?token.{0,20}(revoked|expired|invalid)|\b(user|account) .{0,12}(blocked|disabled|deleted|suspended)/i,
    'definite',
  ],
  [
    /temporar|unavailable|maintenance|try again later|(server|internal|fatal).?error|^(request_)?timeout\b|accesslimited/i,
    'temporary',
  ],
  [/(invalid|bad|incorrect|unauthorized|unknown)[_ ]client|client[_ ]?(id|secret|auth)|credentials/i, 'credentials'],
  [/grant|refresh|token|(interaction|login|consent)_required/i, 'definite'],
];

function firstText(sources: JsonObject[], names: string[], isUseful = (_text: string) => true): string {
  const values = names.flatMap((name) => sources.map((source) => source[name]));
  const texts = values.filter((value) => value && (typeof value === 'string' || typeof value === 'number')).map(String);
  return texts.find(isUseful) ?? '';
}

function kindOf({ status, headers }: Answer, code: string, description: string): Refusal['kind'] | undefined {
  if (status === 408 || headers.has('retry-after')) return 'temporary';
  // A deployment can remove the endpoint for a moment. Ignore the description, which may quote a path such as /token.
  const isMissing = status === 404 || status === 405;
  const words = isMissing ? code : `${code} ${description}`.trim().slice(0, 500);
  const [, kind] = KINDS.find(([pattern]) => pattern.test(words)) ?? [];
  if (kind || isMissing) return kind ?? 'temporary';
  // RFC 6749 §5.2
  if (status === 401) return 'credentials';
  return code || status === 400 || (status < 300 && description) ? 'definite' : undefined;
}

/** True if a body reports an error. Slack sends errors with 200, and TikTok sends an `error` object on success too. */
export function reportsError({ error, errors, ok, success }: JsonObject): boolean {
  const hasError = isJsonObject(error) ? Boolean(error.code || error.message) && error.code !== 'ok' : Boolean(error);
  return hasError || ok === false || success === false || (Array.isArray(errors) && errors.length > 0);
}

/** Classifies a failed response. Returns undefined if the response gives no reason, such as a firewall's page. */
export function refusalIn(answer: Answer, body: JsonObject | undefined): Refusal | undefined {
  const { status, bytes } = answer;
  const text = body ? '' : String(bytes).trim();
  if ((!body && status < 400) || (text.startsWith('<') && status !== 401)) return undefined;

  const sources = [body?.error, [body?.errors].flat()[0], body].filter(isJsonObject);
  const code = firstText(sources, CODES, (each) => each !== String(status));
  const description = firstText(sources, DESCRIPTIONS) || (text.startsWith('<') ? '' : text);
  const isTransient = sources.some(({ is_transient }) => is_transient === true);
  const kind = isTransient ? 'temporary' : kindOf(answer, code, description);
  return kind && { kind, code, description };
}

/** For the `error` of an authorization response. */
export function refusalOf(code: string, description = ''): Refusal {
  return {
    kind: ['invalid_client', 'unauthorized_client'].includes(code) ? 'credentials' : 'definite',
    code,
    description,
  };
}
