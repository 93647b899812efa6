import { createHmac, timingSafeEqual } from 'node:crypto';
import { WebhookError } from './errors.js';
import type { Event, EventType } from './types.js';

// Signatures by the Standard Webhooks specification. The server signs with the same function.

/** Seconds. An older request may be a recording that someone sends again. */
const MAX_AGE = 300;

export const WEBHOOK_SECRET = /^whsec_[A-Za-z\d+/]+={0,2}$/;

export interface EventPayload {
  /** The event's type, such as `user.update`. A test has `webhook.test`. */
  type: EventType;
  timestamp: string;
  data: Event;
}

export interface LoginPayload {
  type: 'login';
  timestamp: string;
  data: {
    resource_id: string;
    /** Null if the user is opening their page of connected apps. */
    client_id: string | null;
    connection_id: string;
    organization_id: string | null;
    organization_external_id: string | null;
    user: {
      /** Postern's id of the user. */
      id: string;
      /** The provider's id of the user. */
      sub: string;
      email: string | null;
      email_verified: boolean;
      name: string | null;
      roles: string[];
      groups: string[];
    };
  };
}

export type WebhookPayload = EventPayload | LoginPayload;

/** What a login hook answers, with the status 200. */
export type LoginHookAnswer =
  | { deny: string }
  | {
      sub?: string | number;
      roles?: string[];
      groups?: string[];
      allowed_scopes?: string[];
      custom_attributes?: Record<string, unknown>;
    };

type HeaderSource = { get(name: string): string | null } | Record<string, string | string[] | undefined>;

export function webhookSignature(secret: string, id: string, timestamp: string, body: string | Uint8Array): string {
  const key = Buffer.from(secret.slice('whsec_'.length), 'base64');
  return `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
}

function readHeader(headers: HeaderSource, name: string): string {
  const value =
    typeof headers.get === 'function'
      ? headers.get(name)
      : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
  if (!value) throw new WebhookError(`the ${name} header is missing`);
  return [value].flat().join(' ');
}

/**
 * Checks that a request came from Postern within the last five minutes, and returns its payload.
 * @param rawBody The body exactly as it arrived, before any JSON parser.
 * @param secret The webhook's secret, which begins with `whsec_`.
 * @throws WebhookError if the request must be refused.
 */
export function verifyWebhook(
  rawBody: string | Uint8Array | ArrayBuffer,
  headers: HeaderSource,
  secret: string | undefined,
): WebhookPayload {
  const body = rawBody instanceof ArrayBuffer ? new Uint8Array(rawBody) : rawBody;
  if (typeof secret !== 'string' || !WEBHOOK_SECRET.test(secret.trim()))
    throw new TypeError("secret must be the webhook's secret, which begins with whsec_");
  const id = readHeader(headers, 'webhook-id');
  const timestamp = readHeader(headers, 'webhook-timestamp');
  const signatures = readHeader(headers, 'webhook-signature').split(' ');
  if (typeof body !== 'string' && !(body instanceof Uint8Array))
    throw new TypeError(
      "body must be the raw text or bytes; in Express, use express.raw({ type: '*/*' }) for this route",
    );

  const expected = Buffer.from(webhookSignature(secret.trim(), id, timestamp, body));
  const matches = (signature: Buffer): boolean =>
    signature.length === expected.length && timingSafeEqual(signature, expected);
  if (!signatures.some((each) => matches(Buffer.from(each))))
    throw new WebhookError('the signature is wrong; check the secret, and that the body is unchanged');
  if (!(Math.abs(Date.now() / 1000 - Number(timestamp)) <= MAX_AGE))
    throw new WebhookError("the request's time is over 5 minutes from this computer's clock");
  return JSON.parse(Buffer.from(body).toString());
}
