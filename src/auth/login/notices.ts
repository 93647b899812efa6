import type { Context } from 'koa';
import { type Failure, sentence } from '../../core/index.js';
import type { Store } from '../../platform/database/index.js';
import { readQuery } from '../../platform/http/index.js';

// Every form is answered with a redirect, so that Back and reload never post the form again. The message for the next
// page travels in the URL. The message is encrypted, so nobody can craft a link that puts their own text on our page.

/** What was wrong with a posted form. */
export interface Problem {
  status: number;
  headers: Record<string, string>;
  reason: string;
  problem: string;
}

/** The value for the parameter `notice`. Only a page that names the same `subject` can read it. */
export function sealNotice({ keyring }: Store, subject: string, notice: object): Promise<string> {
  return keyring.seal(`notice ${subject}`, JSON.stringify(notice));
}

export async function readNotice<Notice>(
  { keyring }: Store,
  ctx: Context,
  subject: string,
): Promise<Notice | undefined> {
  const sealed = readQuery(ctx).get('notice');
  return sealed ? keyring.unseal(`notice ${subject}`, sealed).then(JSON.parse, () => undefined) : undefined;
}

/** This request records the failure, and the next request shows it. */
export function sealProblem(store: Store, ctx: Context, subject: string, failure: Failure): Promise<string> {
  ctx.state.failure = failure;
  const { status, headers, reason, message } = failure;
  return sealNotice(store, subject, { status, headers, reason, problem: sentence(message) } satisfies Problem);
}

/** Sets the problem's status and headers on the response, and returns the problem for the page to show. */
export async function showProblem(store: Store, ctx: Context, subject: string): Promise<Problem | undefined> {
  const problem = await readNotice<Problem>(store, ctx, subject);
  if (problem) Object.assign(ctx, { status: problem.status }).set(problem.headers);
  return problem;
}
