import type { Context } from 'koa';
import { Failure, invalid, isJsonObject, isLoopback, type JsonObject } from '../../../core/index.js';
import { parse } from '../../../core/validation.js';
import type { Connection } from '../../../modules/connections/connections.js';
import { verifierSchema } from '../../../modules/users/identity.js';
import type { Store } from '../../../platform/database/index.js';
import { isFromThisComputer } from '../../../platform/http/addresses.js';
import { sameSecret } from '../../../platform/keyring.js';
import { type Flow, flowHash, flowSecret } from '../flows.js';
import type { LoginServices } from '../services.js';

// Whoever started a flow has its cookie and knows its `state`, and can send the login link to someone else. So neither
// value proves who signed in. The verifier does, because it goes only to the browser that the customer's backend has
// just authenticated. Postern creates a verifier for `redirect_to`, and a backend may post its own.

const HOW_TO_SEND =
  'redirect the browser to the redirect_to that Postern answers when you post the user | ' +
  "if your code cannot read it, as with Scalekit's SDKs, make a new random value of 22 characters or more for each sign-in, " +
  'post it as verifier or custom_attributes.postern_verifier, and add &verifier=THAT_VALUE to your redirect';

/** A + in base64 becomes a space if the backend does not encode it. */
export const verifierHash = (store: Store, verifier: string): string => flowHash(store, verifier.replaceAll(' ', '+'));

/** Separates the backend's verifier from the user's data, so that the verifier is never stored or put in a token. */
export function splitVerifier(body: JsonObject, knownToSender: string[]): { verifier?: string; user: JsonObject } {
  const { custom_attributes } = body;
  const { postern_verifier, ...attributes } = isJsonObject(custom_attributes) ? custom_attributes : ({} as JsonObject);
  const user = isJsonObject(custom_attributes) ? { ...body, custom_attributes: attributes } : body;
  const [own, inAttributes] = [body.verifier, postern_verifier].map(
    (verifier) => parse(verifierSchema, { verifier }).verifier,
  );
  if (own && inAttributes && own !== inAttributes)
    throw invalid('verifier', 'and custom_attributes.postern_verifier differ; give only one');
  const verifier = own ?? inAttributes;
  if (knownToSender.some((value) => verifier?.includes(value)))
    throw invalid(
      'verifier',
      'must be a new random value: anyone who has the login link knows state and login_request_id',
    );
  return { verifier, user };
}

/** Throws unless the callback may continue. Returns advice for the operator if production would reject the callback. */
export function checkVerifier(
  { base, store }: LoginServices,
  ctx: Context,
  flow: Flow,
  { fields }: Connection<'bridge'>,
  given: string | undefined,
): string | undefined {
  const { verifierHashes: posted = [] } = flow.signIn;
  if (given !== undefined) {
    const accepted = [verifierHash(store, flowSecret(store, flow, 'verifier')), ...posted];
    if (accepted.some((hash) => sameSecret(hash, verifierHash(store, given)))) return undefined;
    const hint = posted.length ? 'add exactly the verifier that you posted to your redirect, URL-encoded' : HOW_TO_SEND;
    throw new Failure('invalid_verifier', 'the verifier is wrong', { hint });
  }

  const missing = (hint: string): Failure => new Failure('invalid_verifier', 'the verifier is missing', { hint });
  if (posted.length) throw missing('your backend posted a verifier; add &verifier=THAT_VALUE to its redirect');
  if (fields.require_verifier === false) return undefined;
  const isLocal = isLoopback(new URL(base)) && isFromThisComputer(ctx.socket.remoteAddress ?? '', ctx.headers);
  if (fields.require_verifier || !isLocal) throw missing(HOW_TO_SEND);
  return `a callback with no verifier works only on this computer, and production will refuse it | ${HOW_TO_SEND}`;
}
