import { z } from 'zod';
import { isoTime } from '../../core/fields.js';
import { found, invalid } from '../../core/index.js';
import { ago } from '../../core/phrases.js';
import { checkAdminFields } from '../../management/actor.js';
import type { Action } from '../../management/entity.js';
import { titleOf } from '../../management/operation.js';
import { revokeLinks } from '../operators/operators.js';
import { audienceOfClient, checkAudienceAccess } from './audience.js';
import { type Client, hasKeys, isDynamicClient, isPublic } from './clients.js';
import { presentSecret, secretShape } from './present.js';
import { chosenSecret, isUnexpired, listSecrets, newClientSecret, removeSecret, storeSecret } from './secrets.js';

const MAX_SECRETS = 5;

const futureTime = isoTime
  .refine((time) => Date.parse(time) > Date.now(), 'must be in the future')
  // Protobuf's Timestamp ends with the year 9999.
  .refine((time) => Date.parse(time) < Date.UTC(9999, 0), 'must be before the year 9999');

const newSecretSchema = z.strictObject({ expire_time: futureTime.optional(), plain_secret: chosenSecret.optional() });

/** A client can have several secrets, for rotation without downtime. `type` is a name such as "organization client". */
export function secretActions(type: string): Action<Client>[] {
  const add: Action<Client, z.output<typeof newSecretSchema>> = {
    ...titleOf(`create ${type} secret`),
    event: 'secret.create',
    path: '/secrets',
    status: 201,
    body: newSecretSchema,
    answer: z.looseObject({ plain_secret: z.string(), secret: secretShape }),
    async run({ base, db, store, actor }, client, { body }) {
      checkAdminFields(actor, body, 'plain_secret');
      await checkAudienceAccess(db, base, actor, audienceOfClient(client));
      if (isDynamicClient(client) || isPublic(client.fields))
        throw invalid('secrets', 'cannot be added to a public or self-registered client');
      if ((await listSecrets(db, client.id)).length >= MAX_SECRETS)
        throw invalid('secrets', `may have at most ${MAX_SECRETS} entries, expired ones included; delete one first`);
      const { expire_time, plain_secret = newClientSecret() } = body;
      const expireTime = expire_time ? Date.parse(expire_time) : undefined;
      const secret = await storeSecret(store, client.id, plain_secret, { expireTime, createdBy: actor.id });
      return { plain_secret, secret: presentSecret(secret) };
    },
  };
  const remove: Action<Client> = {
    ...titleOf(`delete ${type} secret`),
    event: 'secret.delete',
    method: 'DELETE',
    path: '/secrets/{secret_id}',
    answer: z.looseObject({}),
    async run({ base, db, actor, event, effects }, client, { param }) {
      await checkAudienceAccess(db, base, actor, audienceOfClient(client));
      const [secrets, id] = [await listSecrets(db, client.id), param('secret_id')];
      const match = secrets.find((each) => each.id === id);
      const secret = found(match, 'secret', id);
      const isLast = secrets.length === 1 || (isUnexpired(secret) && secrets.filter(isUnexpired).length === 1);
      if (isLast && !hasKeys(client.fields))
        throw invalid(
          'secrets',
          'must keep one that works, and this is the last; add another first, or disable the client',
        );
      await removeSecret(db, secret);
      const use = secret.last_used_time ? `it was last used ${ago(secret.last_used_time)}` : 'it has never been used';
      effects.push(`whatever still uses this secret gets no more tokens; ${use}`);
      // The secret may have leaked, so revoke the dashboard links that the credential created.
      if (client.kind === 'credential') await revokeLinks(db, 'maker_id', client.id);
      event.objectId = id;
      return {};
    },
  };
  return [add, remove];
}
