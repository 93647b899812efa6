import { z } from 'zod';
import { text } from '../../core/fields.js';
import { excerpt, Failure } from '../../core/index.js';
import {
  type Call,
  type Context,
  defineOperation,
  type Operation,
  reading,
  titleOf,
} from '../../management/operation.js';
import { isoTimeOf, named, optionalTime, presentWarnings, time, warningsShape } from '../../management/shapes.js';
import { addMissingKeys, expireTimeOf, generateSpareKeys, lockKeys, pairOf, readKeyRows } from './key-rows.js';
import { KEY_STATUSES, type SigningKeys } from './signing-keys.js';

declare module '../../management/operation.js' {
  interface Services {
    keys: SigningKeys;
  }
}

const signingKeyShape = z.looseObject({
  id: z.string().describe('Its `kid`.'),
  alg: z.string(),
  status: z.enum(KEY_STATUSES),
  create_time: time,
  activate_time: time.optional(),
  expire_time: time.optional().describe('When it stops being published.'),
});
const listShape = z.looseObject({
  keys: z.array(named('signing_key', signingKeyShape)),
  next_page_token: z.string(),
  total_size: z.int(),
});

async function listed({ keys: signingKeys }: Context): Promise<z.output<typeof listShape>> {
  await signingKeys.reload();
  const all = signingKeys.list().map((key) => ({
    id: key.id,
    alg: key.alg,
    status: key.status,
    create_time: isoTimeOf(key.create_time),
    activate_time: optionalTime(key.activate_time),
    expire_time: optionalTime(key.retire_time && expireTimeOf(key)),
  }));
  return { keys: all, next_page_token: '', total_size: all.length };
}

/** Defines an operation that changes keys. `change` returns the warnings. Missing keys are added afterwards. */
function keyChange(
  about: Pick<Operation, 'name' | 'summary' | 'event' | 'route' | 'body'>,
  change: (context: Context, call: Call) => Promise<string[]>,
): Operation<object> {
  return defineOperation({
    ...about,
    kind: 'change',
    permissions: ['keys:write'],
    answer: listShape.extend(warningsShape),
    prepare: (context) => context.keys.reload().then(() => generateSpareKeys(context.store, context.keys.alg)),
    async run(context, call, spares): Promise<object> {
      await lockKeys(context.db);
      const warnings = await change(context, call);
      await addMissingKeys(context.db, spares);
      return presentWarnings(warnings);
    },
    finish: async (context, answer) => ({ ...(await listed(context)), ...answer }),
  });
}

export const listKeys = defineOperation({
  ...titleOf('list keys'),
  event: 'key.list',
  kind: 'read',
  permissions: ['keys:read'],
  route: { method: 'GET', path: '/keys' },
  answer: listShape.extend({ rotation_warnings: z.array(z.string()) }),
  run: async (context) => ({ ...(await listed(context)), rotation_warnings: context.keys.rotationWarnings() }),
});

export const rotateKeys = keyChange(
  {
    name: 'rotateKeys',
    summary: 'Have the next key start to sign',
    event: 'key.rotate',
    route: { method: 'POST', path: '/keys:rotate' },
    body: z.strictObject({ next_key_id: text(128).optional() }),
  },
  async ({ db, keys: signingKeys }, { body }) => {
    const { current, next } = pairOf(await readKeyRows(db), signingKeys.alg);
    // Comparing the next key's id stops a repeated request from rotating twice.
    if (!current || next?.id !== (body.next_key_id ?? signingKeys.list()[0]?.id))
      throw new Failure('conflict', 'the keys have been rotated since you looked; look at them again');
    const retired = { retire_time: Date.now(), sealed_private_jwk: null };
    await db.updateTable('signing_keys').set(retired).where('id', '=', current.id).execute();
    return signingKeys.rotationWarnings();
  },
);

export const revokeKey = keyChange(
  {
    name: 'revokeKey',
    summary: 'Withdraw a signing key at once',
    event: 'key.revoke',
    route: { method: 'POST', path: '/keys/{key_id}:revoke' },
  },
  async (context, { param }) => {
    const id = param('key_id');
    const row = await context.db.deleteFrom('signing_keys').where('id', '=', id).returning('id').executeTakeFirst();
    if (!row) throw new Failure('not_found', `there is no signing key ${excerpt(id)}`);
    context.event.objectId = id;
    return context.keys.revocationWarnings(id);
  },
);

export const replaceKeys = keyChange(
  {
    name: 'replaceKeys',
    summary: 'Withdraw every signing key at once, and make new ones',
    event: 'key.replace',
    route: { method: 'POST', path: '/keys:replace' },
  },
  async ({ db, keys }) => {
    await db.deleteFrom('signing_keys').execute();
    return keys.revocationWarnings();
  },
);

/** For the dashboard: the warnings for revoking one key, or for revoking all keys if no id is given. */
export const previewRevocation = defineOperation({
  ...reading('preview revocation', 'keys:read'),
  body: z.strictObject({ id: z.string().optional() }),
  run: async (context, { body }) => context.keys.revocationWarnings(body.id),
});
