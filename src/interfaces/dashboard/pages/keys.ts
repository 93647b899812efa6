import { Failure, sentence, withQuery } from '../../../core/index.js';
import { listKeys, previewRevocation, replaceKeys, revokeKey, rotateKeys } from '../../../modules/keys/index.js';
import { path } from '../../../sdk/management.js';
import type { SigningKey } from '../../../sdk/types.js';
import { addConfirmation, type Confirmation } from '../confirmations.js';
import { type Cell, type Columns, tableOf } from '../lists.js';
import type { DashboardRequest, Frame } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { timeCell } from '../tables.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

const PAGE = `${SETTINGS}/keys`;

const STATES: Record<SigningKey['status'], Cell> = {
  next: { badges: [['plain', 'Next']] },
  current: { badges: [['good', 'Signing']] },
  previous: { badges: [['plain', 'Previous']] },
};

const COLUMNS: Columns<SigningKey> = {
  'Key ID': ({ id }) => ({ code: id }),
  Status: ({ status }) => STATES[status],
  Algorithm: ({ alg }) => alg,
  Published: ({ create_time }) => timeCell(create_time),
  Withdrawn: ({ expire_time }) => timeCell(expire_time, ''),
  _Actions: ({ id }) => ({ button: { label: 'Revoke', url: withQuery(`${PAGE}/revoke`, { id }) } }),
};

const frameOf = (title: string): Frame => ({
  section: 'settings',
  title,
  parents: [{ label: 'Signing keys', url: PAGE }],
});

const keysOf = async (request: DashboardRequest): Promise<SigningKey[]> => (await request.run(listKeys)).keys;

/** Without `key`, this revokes all keys. */
function revocation(request: DashboardRequest, key?: SigningKey): Confirmation {
  return {
    frame: frameOf(key ? 'Revoke this signing key?' : 'Revoke every signing key?'),
    about: key?.id,
    effects: async () => [
      `Each access token that ${key ? 'it' : 'they'} signed stops working. Clients refresh theirs, so nobody is signed out.`,
      ...(key ? [] : ['Two new keys are published, and one of them starts to sign.']),
      ...(key?.status === 'current' ? ['The next key starts to sign.'] : []),
      ...(await request.run(previewRevocation, { body: { id: key?.id } })).map(sentence),
    ],
    advice: 'This is for a key that has leaked. A rotation changes keys and breaks nothing.',
    button: key ? 'Revoke key' : 'Revoke all keys',
    cancelUrl: PAGE,
    act: () => request.call('POST', key ? path`/keys/${key.id}:revoke` : '/keys:replace'),
    success: key ? 'The key is revoked.' : 'The keys are replaced.',
  };
}

export function addKeys(router: DashboardRouter): void {
  router.page(PAGE, async (request) => {
    const keys = await keysOf(request);
    const rotate = { label: 'Rotate keys', url: withQuery(`${PAGE}/rotate`, { next: keys[0]?.id }) };
    await request.render('keys', SETTINGS_FRAME, {
      table: await tableOf(request, COLUMNS, keys),
      rotate,
      revokeAll: `${PAGE}/replace`,
    });
  });

  addConfirmation(router, `${PAGE}/rotate`, rotateKeys, async (request) => ({
    frame: frameOf('Rotate the signing keys?'),
    effects: async () => [
      'The next key, which is published already, starts to sign. A new next key is published.',
      'The present key stays published for 30 days, so every token that it signed stays valid. Nobody is signed out.',
      ...(await request.run(listKeys)).rotation_warnings.map(sentence),
    ],
    isHarmless: true,
    button: 'Rotate keys',
    cancelUrl: PAGE,
    act: () => request.call('POST', '/keys:rotate', { next_key_id: request.query('next') }),
    success: 'The keys are rotated.',
  }));

  addConfirmation(router, `${PAGE}/revoke`, revokeKey, async (request) => {
    const key = (await keysOf(request)).find(({ id }) => id === request.query('id'));
    if (!key) throw new Failure('not_found', 'this key is no longer published');
    return revocation(request, key);
  });
  addConfirmation(router, `${PAGE}/replace`, replaceKeys, async (request) => revocation(request));
}
