import { PosternError } from './errors.js';

const TIMEOUT = 30_000;

interface ErrorBody {
  reason?: string;
  message?: string;
  error_description?: string;
  issues?: PosternError['issues'];
}

/** One request to Postern. Resolves to its JSON answer, or throws a PosternError. */
export async function call<Answer>(url: URL, init: RequestInit, timeout = TIMEOUT): Promise<Answer> {
  let response: Response;
  let text: string;
  try {
    // A redirect would carry the secret in the body to wherever it points.
    response = await fetch(url, { ...init, redirect: 'manual', signal: AbortSignal.timeout(timeout) });
    text = await response.text();
  } catch (cause) {
    const { cause: inner, message } = cause as Error & { cause?: { code?: string; message?: string } };
    const detail = inner?.code ?? inner?.message ?? message;
    throw new PosternError(0, 'unreachable', `cannot reach Postern at ${url.origin} (${detail})`, { cause });
  }

  let body: (Answer & ErrorBody) | undefined;
  try {
    body = JSON.parse(text);
  } catch {
    body = undefined;
  }
  if (response.ok && body) return body;
  throw new PosternError(
    response.status,
    body?.reason ?? 'unexpected_answer',
    body?.message ?? body?.error_description ?? `${url.origin} answered ${response.status}, and not as Postern would`,
    { issues: body?.issues },
  );
}
