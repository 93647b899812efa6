import { isReflectMessage, type ReflectMessage } from '@bufbuild/protobuf/reflect';
import { Failure } from '../../core/failure.js';

/** Protobuf skips fields that it does not know. Here they are refused, as in REST, unless proto/ reserves their numbers. */
export function refuseUnknownFields(message: ReflectMessage, where = 'the request'): void {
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
