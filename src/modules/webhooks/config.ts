import { parse } from '../../core/validation.js';
import type { ConfigSection } from '../../management/config-section.js';
import { changesBetween, patchBetween, withoutDefaultsOf } from '../../management/difference.js';
import { redactQuery } from '../../management/sealed-query.js';
import { idField } from '../../management/shapes.js';
import { deletedResources } from './health.js';
import { prepareSecret, replaceSecret, secretField, stateOfSecret } from './secrets.js';
import { urlQuery, type Webhook, webhookSchema } from './webhooks.js';

export const newWebhookSchema = webhookSchema.extend({ id: idField, plain_secret: secretField });

const withoutDefaults = withoutDefaultsOf(webhookSchema);

export const webhookSection: ConfigSection<Webhook> = {
  async export({ db }, all, warnings) {
    for (const webhook of all)
      for (const each of await deletedResources(db, webhook))
        warnings.push(`the webhook ${webhook.id} names the deleted resource ${each}, which another server will refuse`);
    return all.map(({ fields, disabled }) => withoutDefaults({ ...fields, disabled: disabled || undefined }));
  },

  async compare({ context: { store }, warnings }, { id, input }, before) {
    const { id: _, plain_secret, url, ...rest } = parse(newWebhookSchema, input);
    const wanted = { ...rest, url: redactQuery(url) };
    const stored = before && { ...before.fields, disabled: before.disabled };
    const fields = stored ? changesBetween(stored, wanted) : changesBetween({}, withoutDefaults(wanted));
    if (before && (await urlQuery.hasChanged(store, before, before.fields.url, url)))
      fields.push({ field: 'url', secret: true });
    const state = plain_secret && (await stateOfSecret(store, id, plain_secret));
    if (state === 'new') fields.push({ field: 'plain_secret', secret: true });
    // A secret that was replaced may have leaked, so a restart with an old file must not bring it back.
    if (state === 'replaced')
      warnings.push(`the plain_secret of the webhook ${id} has been replaced; give it another, or leave it out`);
    if (!stored) {
      const noSecret = `nobody knows its secret yet; give it a plain_secret, or run: postern webhooks rotate-secret ${id}`;
      return { fields, input: { id, ...wanted, url, plain_secret }, effects: plain_secret ? [] : [noSecret] };
    }

    if (!fields.length) return undefined;
    const secret = state === 'new' && (await prepareSecret(store, plain_secret));
    return {
      fields,
      input: { ...patchBetween(stored, wanted), ...(fields.some(({ field }) => field === 'url') && { url }) },
      effects: secret ? ['its earlier secret signs too, for one more day'] : [],
      // It is disabled until its own save, so that one file can move a resource from one login hook to another.
      release: async ({ db }) =>
        void (await db.updateTable('webhooks').set({ disabled: 1 }).where('id', '=', id).execute()),
      afterSave: async ({ db }) => void (secret && (await replaceSecret(db, id, secret))),
    };
  },
};
