import { decodeJwt, decodeProtectedHeader } from 'jose';
import type { Context } from 'koa';
import { checkJson, Failure } from '../../../core/index.js';
import { isPlainForm, Params, readForm, readJson } from '../../../platform/http/index.js';

export type ClientAuth = Partial<
  Record<'client_id' | 'client_secret' | 'client_assertion' | 'client_assertion_type', string>
>;

/** RFC 6749 §2.3.1 wants the id and the secret form-encoded inside Basic. curl and many SDKs send them as they are. */
export function formDecoded(text: string): string {
  try {
    return decodeURIComponent(text.replaceAll('+', ' '));
  } catch {
    return text;
  }
}

function readBasic(header: string): ClientAuth {
  const text = Buffer.from(header.replace(/^Basic */i, ''), 'base64').toString();
  // The id of a metadata document has colons of its own, and no secret follows it.
  const pair = /^(https:\/\/.+):()$/.exec(text) ?? /^([^:]+):(.*)$/s.exec(text);
  if (!pair) throw new Failure('invalid_request', 'Basic authentication must be client_id:client_secret, in base64');
  return { client_id: formDecoded(pair[1] ?? '').trim(), ...(pair[2] && { client_secret: pair[2].trim() }) };
}

/** The JSON inside an assertion has the same limits as any other JSON input. */
function checkAssertion(assertion: string): void {
  let parts: object;
  try {
    parts = { ...decodeProtectedHeader(assertion), client_assertion: decodeJwt(assertion) };
  } catch {
    throw new Failure('invalid_request', 'client_assertion is not a JWT');
  }
  checkJson(parts);
}

/** Reads credentials from Basic or the body. Some SDKs also send an old Bearer token, which is ignored. */
export function readClientAuth(ctx: Context, form: Params): ClientAuth {
  const inBody: ClientAuth = form.pick(['client_id', 'client_secret', 'client_assertion', 'client_assertion_type']);
  // No id or secret begins or ends with a space, so such a space is a copy-and-paste mistake.
  for (const name of ['client_id', 'client_secret'] as const) inBody[name] &&= inBody[name].trim();
  if (inBody.client_assertion) checkAssertion(inBody.client_assertion);
  if (!usesBasic(ctx)) return inBody;

  const inHeader = readBasic(ctx.get('authorization'));
  for (const name of ['client_id', 'client_secret'] as const) {
    const [body, header] = [inBody[name], inHeader[name]];
    if (body && header && body !== header && body !== formDecoded(header)) {
      throw new Failure('invalid_request', `${name} differs between the body and the Authorization header`);
    }
  }
  return Object.assign(inBody, inHeader);
}

export function usesBasic(ctx: Context): boolean {
  return /^Basic\b/i.test(ctx.get('authorization'));
}

/** A client's POST. Some send JSON where RFC 6749 wants a form. */
export async function readClientForm(ctx: Context): Promise<Params> {
  if (isPlainForm(ctx) || !ctx.is('json')) return readForm(ctx);
  const pairs = Object.entries(await readJson(ctx)).flatMap(([name, value]) =>
    [value].flat().flatMap((each): [string, string][] => (typeof each === 'string' ? [[name, each]] : [])),
  );
  return new Params(String(new URLSearchParams(pairs)));
}
