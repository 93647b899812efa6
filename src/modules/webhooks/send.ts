import { causeOfFetchError } from '../../platform/outbound/fetch-errors.js';
import { webhookSignature } from '../../sdk/webhooks.js';

const MAX_ANSWER_BYTES = 64 * 1024;

export interface OutgoingMessage {
  /** The `webhook-id`. It is the same in each attempt. */
  id: string;
  payload: { type: string; timestamp: string; data: object };
  /** The user whom the message is about. */
  userId?: string;
}

export interface Destination {
  url: string;
  secrets: string[];
  /** Milliseconds, for the whole request. */
  timeout: number;
}

export interface Attempt {
  /** With its real query, which may be a secret. */
  url: string;
  message: OutgoingMessage;
  sentTime: number;
  /** Milliseconds. */
  duration: number;
  /** Undefined if no answer came. */
  status?: number;
  /** As much of the answer's body as was read. */
  body: Buffer;
  /** Why the body is not whole, if it is not. */
  bodyFault?: string;
  /** Why the attempt failed. Undefined after a 2xx. */
  error?: string;
  /** The seconds that the receiver asked Postern to wait. */
  retryAfter?: number;
}

function headersFor({ secrets }: Destination, id: string, body: string): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  return {
    'Content-Type': 'application/json',
    'Accept-Encoding': 'identity',
    'User-Agent': 'Postern',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': secrets.map((secret) => webhookSignature(secret, id, timestamp, body)).join(' '),
  };
}

function outcomeOf({ ok, status, headers }: Response): Pick<Attempt, 'status' | 'error' | 'retryAfter'> {
  if (ok) return { status };
  const redirect =
    status < 400 && headers.has('location') ? ', and redirects are not followed; give the final URL' : '';
  const wait = headers.get('retry-after') ?? '';
  const retryAfter = Number(wait) || (Date.parse(wait) - Date.now()) / 1000 || undefined;
  return { status, error: `it answered ${status}${redirect}`, retryAfter };
}

/** Posts a signed message. It never rejects. Only an admin can set the URL, so a private address is allowed. */
export async function send(destination: Destination, message: OutgoingMessage, stop?: AbortSignal): Promise<Attempt> {
  const { url, timeout } = destination;
  const [sentTime, started, deadline] = [Date.now(), performance.now(), AbortSignal.timeout(timeout)];
  const body = JSON.stringify(message.payload);
  const chunks: Uint8Array[] = [];
  let outcome: Partial<Attempt> | undefined;
  try {
    const response = await fetch(url, {
      method: 'POST',
      headers: headersFor(destination, message.id, body),
      body,
      redirect: 'manual',
      signal: stop ? AbortSignal.any([deadline, stop]) : deadline,
    });
    outcome = outcomeOf(response);
    let size = 0;
    for await (const chunk of response.body ?? []) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_ANSWER_BYTES) throw new Error('its answer is larger than 64 KiB');
    }
  } catch (error) {
    const cause = deadline.aborted ? `it did not answer within ${timeout / 1000} seconds` : causeOfFetchError(error);
    outcome = outcome ? { ...outcome, bodyFault: cause } : { error: cause };
  }
  return {
    url,
    message,
    sentTime,
    duration: Math.round(performance.now() - started),
    body: Buffer.concat(chunks),
    ...outcome,
  };
}
