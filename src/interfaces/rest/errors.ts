import type { Context } from 'koa';
import { z } from 'zod';
import { type Failure, Message, printable, sentenceOf } from '../../core/index.js';
import { requestIdOf } from '../../platform/http/index.js';

type GrpcStatus = [code: number, name: string];

const INVALID_ARGUMENT: GrpcStatus = [3, 'INVALID_ARGUMENT'];

const BY_HTTP_STATUS: Record<number, GrpcStatus> = {
  401: [16, 'UNAUTHENTICATED'],
  403: [7, 'PERMISSION_DENIED'],
  404: [5, 'NOT_FOUND'],
  405: [12, 'UNIMPLEMENTED'],
  408: [4, 'DEADLINE_EXCEEDED'],
  409: [6, 'ALREADY_EXISTS'],
  429: [8, 'RESOURCE_EXHAUSTED'],
  500: [13, 'INTERNAL'],
  503: [14, 'UNAVAILABLE'],
};

export function grpcStatusOf({ status }: Failure): GrpcStatus {
  return BY_HTTP_STATUS[status] ?? INVALID_ARGUMENT;
}

export const errorShape = z.looseObject({
  code: z.int().describe('The gRPC status number.'),
  message: z.string(),
  reason: z.string(),
  request_id: z.string().describe("It is in Postern's log too."),
  details: z.array(z.looseObject({ '@type': z.string(), error_code: z.string() })),
  issues: z
    .array(z.looseObject({ path: z.array(z.union([z.string(), z.int()])), message: z.string() }))
    .optional()
    .describe('One for each field that is wrong.'),
  remedy: z
    .looseObject({ command: z.array(z.string()) })
    .optional()
    .describe('The arguments of a postern command that helps.'),
});

export function sendApiError(ctx: Context, failure: Failure): void {
  const [code, name] = grpcStatusOf(failure);
  const issues = failure.issues.map((issue) => ({ path: issue.path, message: printable(String(sentenceOf(issue))) }));
  ctx.body = {
    code,
    message: failure.message,
    details: [{ '@type': 'type.googleapis.com/scalekit.v1.errdetails.ErrorInfo', error_code: name }],
    reason: failure.reason,
    request_id: requestIdOf(ctx),
    issues: issues.length ? issues : undefined,
    remedy:
      failure.text instanceof Message && failure.text.remedy ? { command: failure.text.remedy.command } : undefined,
  } satisfies z.output<typeof errorShape>;
}
