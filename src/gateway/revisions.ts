import type { Context } from 'koa';
import { Failure } from '../core/index.js';
import type { PostedBody } from './messages.js';

const STATELESS_FROM = '2026-07-28';

/** From this revision on there are no sessions, headers repeat the body, and a disconnect cancels. */
export function isStateless(ctx: Context): boolean {
  const version = ctx.get('mcp-protocol-version');
  return /^\d{4}-/.test(version) && version >= STATELESS_FROM;
}

/** Returns undefined if the header claims to be Base64, but is not the canonical encoding of UTF-8 text. */
function decodeName(header: string): string | undefined {
  const [, encoded] = /^=\?base64\?(.*)\?=$/.exec(header) ?? [];
  if (encoded === undefined) return header;
  const name = Buffer.from(encoded, 'base64').toString();
  return Buffer.from(name).toString('base64') === encoded ? name : undefined;
}

/** An upstream may route by these headers, so they must agree with the body in any revision. */
export function checkHeadersMatchBody(ctx: Context, { messages, isBatch }: PostedBody): void {
  function check(
    name: string,
    inBody: unknown,
    isRequired: boolean,
    decode = (text: string): string | undefined => text,
  ): void {
    const header = ctx.headers[name.toLowerCase()]?.toString();
    if (header === undefined ? !isRequired : inBody !== undefined && decode(header) === inBody) return;
    throw new Failure(
      'header_mismatch',
      `the header ${name} ${header === undefined ? 'is missing' : 'does not agree with the body'}`,
    );
  }

  if (isBatch && isStateless(ctx))
    throw new Failure('invalid_message', `there are no batches from revision ${STATELESS_FROM} on`);
  for (const { id, method, name, taskId, version } of messages) {
    const isRequest = id !== undefined;
    if (version !== undefined) check('MCP-Protocol-Version', version, isRequest);
    check('Mcp-Method', method, isRequest && isStateless(ctx));
    if (name !== undefined) check('Mcp-Name', name, isRequest && isStateless(ctx), decodeName);
    if (taskId !== undefined) check('Mcp-Name', taskId, false, decodeName);
  }
}
