import type { Context } from 'koa';
import type { Failure } from '../../core/failure.js';
import { requestIdOf } from '../../platform/http/request-id.js';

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

export function answerApiFailure(ctx: Context, failure: Failure): void {
  const [code, name] = grpcStatusOf(failure);
  ctx.body = {
    code,
    message: failure.message,
    details: [{ '@type': 'type.googleapis.com/scalekit.v1.errdetails.ErrorInfo', error_code: name }],
    reason: failure.reason,
    request_id: requestIdOf(ctx),
  };
}
