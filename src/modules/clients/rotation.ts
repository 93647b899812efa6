import { z } from 'zod';
import { invalid, isoTime, parse } from '../../core/fields.js';
import { checkAdminFields } from '../../management/actor.js';
import { found } from '../../management/rows.js';
import { exclusively } from '../../platform/database/facts.js';
import type { JsonObject } from '../../platform/http/input.js';
import { voidLinks } from '../operators/operators.js';
import { audienceOfClient, checkMayReach } from './audience.js';
import { type ClientShelf, getClient, hasKeys, isDynamicClient, isPublic } from './clients.js';
import {
  chosenSecret,
  isLive,
  listSecrets,
  newClientSecret,
  removeSecret,
  type Secret,
  storeSecret,
} from './secrets.js';
import type { ClientContext } from './settle.js';

const MAX_SECRETS = 5;

const futureTime = isoTime
  .refine((time) => Date.parse(time) > Date.now(), 'must be in the future')
  // Protobuf's Timestamp ends with the year 9999.
  .refine((time) => Date.parse(time) < Date.UTC(9999, 0), 'must be before the year 9999');

export const newSecretSchema = z.strictObject({
  expire_time: futureTime.optional(),
  plain_secret: chosenSecret.optional(),
});

/** Several secrets work at once, so that one can be replaced without downtime. */
export function addSecret(
  { base, store, actor }: ClientContext,
  shelf: ClientShelf,
  clientId: string,
  input: JsonObject,
): Promise<{ secret: Secret; plainSecret: string }> {
  checkAdminFields(actor, input);
  const { expire_time, plain_secret: plainSecret = newClientSecret() } = parse(newSecretSchema, input);
  return exclusively(store.db, async (db) => {
    const client = await getClient(db, shelf, clientId);
    await checkMayReach(db, base, actor, audienceOfClient(client));
    if (isDynamicClient(client) || isPublic(client.fields)) {
      throw invalid('secrets cannot be added to a public or self-registered client');
    }
    if ((await listSecrets(db, clientId)).length >= MAX_SECRETS) {
      throw invalid(`secrets may have at most ${MAX_SECRETS} entries, expired ones included; delete one first`);
    }
    const expireTime = expire_time === undefined ? null : Date.parse(expire_time);
    return { secret: await storeSecret({ ...store, db }, clientId, plainSecret, expireTime), plainSecret };
  });
}

export function deleteSecret(
  { base, store, actor }: ClientContext,
  shelf: ClientShelf,
  clientId: string,
  secretId: string,
): Promise<void> {
  return exclusively(store.db, async (trx) => {
    const client = await getClient(trx, shelf, clientId);
    await checkMayReach(trx, base, actor, audienceOfClient(client));
    const secrets = await listSecrets(trx, clientId);
    const secret = found(
      secrets.find(({ id }) => id === secretId),
      'secret',
      secretId,
    );
    const isLast = secrets.length === 1 || (isLive(secret) && secrets.filter(isLive).length === 1);
    if (isLast && !hasKeys(client.fields)) {
      throw invalid('secrets must keep one that works, and this is the last; add another first, or disable the client');
    }
    await removeSecret(trx, secret);
    // The secret may have leaked.
    if (client.kind === 'credential') await voidLinks(trx, 'maker_id', clientId);
  });
}
