import { sentence } from '../../http/phrases.js';
import type { SigningKey } from '../../sdk/types.js';
import type { Door } from '../door.js';
import { type Cell, type Columns, tableOf } from '../lists.js';
import { addQuestion } from '../nouns.js';
import { when } from '../tables.js';
import { type Visit, withQuery } from '../visit.js';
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
  Published: ({ create_time }) => when(create_time),
  Withdrawn: ({ expire_time }) => when(expire_time, ''),
};

const keysOf = async ({ call }: Visit): Promise<SigningKey[]> =>
  (await call<{ keys: SigningKey[] }>('GET', '/keys')).keys;

export function addKeys(door: Door): void {
  door.page(PAGE, async (visit) => {
    const keys = await keysOf(visit);
    const rotate = { label: 'Rotate keys', url: withQuery(`${PAGE}/rotate`, { next: keys[0]?.id }) };
    await visit.render('keys', SETTINGS_FRAME, { table: await tableOf(visit, COLUMNS, keys), rotate });
  });

  addQuestion(door, `${PAGE}/rotate`, async (visit) => ({
    frame: { section: 'settings', title: 'Rotate the signing keys?', parents: [{ label: 'Signing keys', url: PAGE }] },
    effects: () => [
      'The next key, which is published already, starts to sign. A new next key is published.',
      'The present key stays published for 30 days, so every token that it signed stays valid. Nobody is signed out.',
      ...visit.services.keys.rotationWarnings().map(sentence),
    ],
    isHarmless: true,
    button: 'Rotate keys',
    cancelUrl: PAGE,
    async act() {
      await visit.call('POST', '/keys:rotate', { next_key_id: visit.query('next') });
      await visit.done(PAGE, 'The keys are rotated.');
    },
  }));
}
