import { create, ScalarType, toBinary } from '@bufbuild/protobuf';
import { loadDescriptors } from '../../dist/src/interfaces/grpc/descriptors.js';
import { ADMIN, unique } from '../support/postern.js';
import { grpcFrame } from '../support/wire.js';
import { mutateBytes } from './mutate.js';

const { STRING, BOOL, BYTES } = ScalarType;

/** A message with some of its fields set. `ids` has those of real objects, by field name. */
function messageOf(dice, schema, ids, depth = 0) {
  function single({ name, message, scalar }) {
    if (message) return messageOf(dice, message, ids, depth + 1);
    if (scalar === STRING) return dice.chance(0.2) ? dice.odd() : (ids[name] ?? unique('word'));
    if (scalar === BYTES) return Buffer.from(dice.odd());
    return scalar === BOOL ? dice.chance(0.5) : dice.pick([0, 1, 600, 2 ** 31 - 1]);
  }
  const message = create(schema);
  for (const field of schema.fields.filter(({ name }) => dice.chance(ids[name] || !depth ? 0.85 : 0.5 / depth))) {
    const { localName, fieldKind, oneof } = field;
    const pairs = () => Object.fromEntries(dice.times(2, () => [dice.odd(), single(field)]));
    const value =
      fieldKind === 'list' ? dice.times(2, () => single(field)) : fieldKind === 'map' ? pairs() : single(field);
    if (oneof) message[oneof.localName] = { case: localName, value };
    else message[localName] = value;
  }
  return message;
}

/** Calls each method that the descriptors have. Returns how many of them succeeded at least once. */
export async function fuzzGrpc(world, dice, call, ids, runs) {
  const headers = { 'content-type': 'application/grpc', authorization: `Bearer ${await world.postern.tokenOf(ADMIN)}` };
  const isDelete = ([path]) => path.includes('/Delete');
  const methods = [...loadDescriptors().methods];
  const succeeded = new Set();
  for (const [url, { input }] of [
    ...methods.filter((method) => !isDelete(method)),
    ...methods.filter(isDelete).reverse(),
  ]) {
    for (let run = 0; run < runs; run++) {
      const bytes = Buffer.from(toBinary(input, messageOf(dice, input, ids)));
      const frame = grpcFrame(dice.chance(0.2) ? mutateBytes(dice, bytes) : bytes);
      const body = dice.chance(0.05) ? mutateBytes(dice, frame) : frame;
      const status = (await call('POST', url, headers, body)).trailers['grpc-status'];
      world.judge({ method: 'POST', url, body: body.toString('hex') }, status === '13' ? 500 : 200, '');
      if (status === '0') succeeded.add(url);
    }
  }
  return succeeded.size;
}
