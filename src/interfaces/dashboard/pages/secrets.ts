import { found, type JsonObject } from '../../../core/index.js';
import type { Notice } from '../../../modules/operators/notices.js';
import { path } from '../../../sdk/management.js';
import type { Client, CreatedClient, Secret } from '../../../sdk/types.js';
import { addConfirmation } from '../confirmations.js';
import { type EntityPages, type Found, find, listPathOf, subpage } from '../entity-pages.js';
import { type Columns, type Table, tableOf } from '../lists.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { timeCell } from '../tables.js';

/** A new secret, as lines for an env file. */
export function shownSecret({ services }: DashboardRequest, answer: JsonObject): Pick<Notice, 'shownOnce'> {
  const { client, plain_secret: secret } = answer as Partial<CreatedClient>;
  if (!client || !secret) return {};
  const lines =
    client.kind === 'credential'
      ? [`POSTERN_URL=${services.base}`, `POSTERN_CLIENT_ID=${client.id}`, `POSTERN_CLIENT_SECRET=${secret}`]
      : [`CLIENT_ID=${client.id}`, `CLIENT_SECRET=${secret}`];
  const advice = 'It is shown only this once. Postern keeps nothing from which it could be read again.';
  return { shownOnce: { title: 'Copy the secret now', advice, text: lines.join('\n') } };
}

export function secretsTable(request: DashboardRequest, { item, home }: Found<Client>): Promise<Table> {
  const mayDelete = item.secrets.length > 1 || item.jwks || item.jwks_uri;
  const columns: Columns<Secret> = {
    Secret: ({ secret_suffix, status }) => ({
      text: `Ends in ${secret_suffix}`,
      badges: status === 'ACTIVE' ? [] : [['caution', 'Expired']],
    }),
    Made: ({ create_time }) => timeCell(create_time),
    'Last used': ({ last_used_time }) => timeCell(last_used_time),
    Expires: ({ expire_time }) => timeCell(expire_time),
    _Actions: ({ id }) => (mayDelete ? { button: { label: 'Delete', url: home + path`/secrets/${id}/delete` } } : {}),
  };
  return tableOf(request, columns, item.secrets.toReversed());
}

/** To rotate, the operator adds a new secret, and deletes the old secret when it is no longer in use. */
export function addSecrets(router: DashboardRouter, pages: EntityPages<Client>): void {
  const secrets = `${listPathOf(pages)}/:id/secrets`;

  router.action(secrets, pages.entity.update, async (request) => {
    const { item, home, route } = await find(request, pages);
    const { plain_secret } = await request.call<{ plain_secret: string }>('POST', `${route}/secrets`);
    const message = item.secrets.length
      ? 'The new secret works now. The earlier one works until you delete it.'
      : 'The secret works now.';
    await request.done(home, { message, ...shownSecret(request, { client: item, plain_secret }) });
  });

  addConfirmation(router, `${secrets}/:secret/delete`, pages.entity.update, async (request) => {
    const owner = await find(request, pages);
    const id = request.param('secret');
    const secret = owner.item.secrets.find((each) => each.id === id);
    const { secret_suffix } = found(secret, 'secret', id);
    const route = owner.route + path`/secrets/${id}`;
    return {
      frame: subpage(owner, `Delete the secret that ends in ${secret_suffix}?`),
      effects: () => request.preview('DELETE', route),
      advice: 'The tokens that were issued with it last until they expire.',
      button: 'Delete secret',
      cancelUrl: owner.home,
      act: () => request.call('DELETE', route),
      success: 'The secret is deleted.',
    };
  });
}
