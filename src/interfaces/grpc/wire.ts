import {
  create,
  type DescMessage,
  fromBinary,
  fromJson,
  type JsonValue,
  type Message,
  toBinary,
  toJson,
} from '@bufbuild/protobuf';
import { isReflectMessage, type ReflectMessage, reflect } from '@bufbuild/protobuf/reflect';
import { anyPack } from '@bufbuild/protobuf/wkt';
import type { Context } from 'koa';
import { checkJson, Failure, type JsonObject, shortened } from '../../core/index.js';
import { REQUEST_ID, readBytes, requestIdOf } from '../../platform/http/index.js';
import { grpcStatusOf } from '../rest/errors.js';
import type { Descriptors } from './descriptors.js';

// Unary gRPC is one length-prefixed message each way and a status in the trailers. It is framed here
// and not by a gRPC server library, because every error must carry ErrorInfo, also one about the
// frame itself: Scalekit's Python SDK crashes without it.

const PREFIX_BYTES = 5;

/** Protobuf skips unknown fields. Reject them as REST does, unless proto/ reserves their numbers. */
function refuseUnknownFields(message: ReflectMessage, where = 'the request'): void {
  const { reservedRange } = message.desc.proto;
  const unknown = message
    .getUnknown()
    ?.find(({ no }) => !reservedRange.some(({ start, end }) => no >= start && no < end));
  if (unknown) {
    const known = message.fields.map(({ name }) => name).join(', ');
    throw new Failure('invalid_argument', `the field number ${unknown.no} of ${where} is not known here; use ${known}`);
  }
  for (const field of message.fields.filter((each) => message.isSet(each))) {
    const values: unknown[] = field.fieldKind === 'list' ? [...message.get(field)] : [message.get(field)];
    for (const value of values) if (isReflectMessage(value)) refuseUnknownFields(value, field.name);
  }
}

/** The request, with the field names and values that REST has. A field at its default is absent. */
export async function readMessage(ctx: Context, schema: DescMessage): Promise<JsonObject> {
  const bytes = await readBytes(ctx);
  if (bytes[0] === 1) throw new Failure('not_implemented', 'compressed messages are not served');
  if (bytes.length < PREFIX_BYTES || bytes.readUInt32BE(1) !== bytes.length - PREFIX_BYTES) {
    throw new Failure('malformed_request', 'the body must be exactly one gRPC message');
  }
  let message: Message;
  let request: JsonValue;
  try {
    message = fromBinary(schema, bytes.subarray(PREFIX_BYTES));
    request = toJson(schema, message, { useProtoFieldName: true });
  } catch (cause) {
    throw new Failure('malformed_request', "the message is not this method's request", { cause });
  }
  checkJson(request);
  refuseUnknownFields(reflect(schema, message));
  return request as JsonObject;
}

function finish(ctx: Context, body: Uint8Array, trailers: Record<string, string>): void {
  ctx.respond = false;
  ctx.res.writeHead(200, { 'content-type': 'application/grpc', 'grpc-accept-encoding': 'identity' });
  ctx.res.addTrailers(trailers);
  ctx.res.end(body);
}

/** Members of the REST response that have no field in the message are left out. */
export function writeMessage(ctx: Context, schema: DescMessage, answer: object): void {
  const message = toBinary(schema, fromJson(schema, JSON.parse(JSON.stringify(answer)), { ignoreUnknownFields: true }));
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  finish(ctx, Buffer.concat([prefix, message]), { 'grpc-status': '0' });
}

export function writeFailure(ctx: Context, descriptors: Descriptors, failure: Failure): void {
  const [code, errorCode] = grpcStatusOf(failure);
  const [info, status] = [
    descriptors.message('scalekit.v1.errdetails.ErrorInfo'),
    descriptors.message('scalekit.v1.errdetails.Status'),
  ];
  // Clients drop trailers of more than 8 KiB, and the trailers contain the message twice.
  const message = shortened(failure.message, 500).toWellFormed();
  const details = toBinary(
    status,
    create(status, { code, message, details: [anyPack(info, create(info, { errorCode }))] }),
  );
  ctx.set(failure.headers);
  finish(ctx, Buffer.alloc(0), {
    [REQUEST_ID]: requestIdOf(ctx),
    'grpc-status': String(code),
    'grpc-message': message.replace(/[^\x20-\x24\x26-\x7e]+/g, encodeURIComponent),
    'grpc-status-details-bin': Buffer.from(details).toString('base64').replace(/=+$/, ''),
  });
}
