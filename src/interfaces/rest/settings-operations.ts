import { z } from 'zod';
import { parse, text } from '../../core/fields.js';
import { brandingSchema } from '../../modules/branding/branding.js';
import { type ApiServices, type Operation, titled } from './operation.js';
import { presentBranding, presentKey } from './present.js';
import * as shapes from './shapes.js';

// What there is only one of: the set of signing keys, and the branding.

const rotation = z.strictObject({ next_key_id: text(128).optional() });
const keyList = z.looseObject({ keys: z.array(shapes.signingKey), next_page_token: z.string(), total_size: z.int() });
const changedKeys = keyList.extend({ warnings: z.array(z.string()).optional() });
const oneBranding = z.looseObject({ branding: shapes.branding });

export function settingsOperations({ base, store, keys, branding }: ApiServices): Operation[] {
  function listKeys(): object {
    const states = keys.list();
    return { keys: states.map(presentKey), next_page_token: '', total_size: states.length };
  }

  async function revoke(id?: string): Promise<object> {
    await keys.reload();
    const warnings = keys.revocationWarnings(id);
    await keys.revoke(id);
    return { ...listKeys(), warnings };
  }

  return [
    {
      ...titled('list keys'),
      method: 'GET',
      path: '/keys',
      answer: keyList.extend({ rotation_warnings: z.array(z.string()) }),
      run: () => keys.reload().then(() => ({ ...listKeys(), rotation_warnings: keys.rotationWarnings() })),
    },
    {
      ...titled('rotate keys'),
      summary: 'Have the next key start to sign',
      method: 'POST',
      path: '/keys:rotate',
      body: rotation,
      selectsByBody: true,
      answer: changedKeys,
      async run({ body }) {
        const { next_key_id } = parse(rotation, body);
        await keys.reload();
        const warnings = keys.rotationWarnings();
        await keys.rotate(next_key_id);
        return { ...listKeys(), warnings: warnings.length ? warnings : undefined };
      },
    },
    {
      ...titled('revoke key'),
      summary: 'Withdraw a signing key at once',
      method: 'POST',
      path: '/keys/{key_id}:revoke',
      answer: changedKeys,
      run: ({ param }) => revoke(param('key_id')),
    },
    {
      ...titled('replace keys'),
      summary: 'Withdraw every signing key at once, and make new ones',
      method: 'POST',
      path: '/keys:replace',
      answer: changedKeys,
      run: () => revoke(),
    },
    {
      ...titled('get branding'),
      method: 'GET',
      path: '/branding',
      answer: oneBranding,
      run: () => branding.reload().then(() => ({ branding: presentBranding(base, branding.look) })),
    },
    {
      ...titled('update branding'),
      method: 'PATCH',
      path: '/branding',
      body: brandingSchema,
      longMember: 'logo',
      answer: oneBranding,
      run: ({ body }) =>
        branding.update(store.db, body).then(() => ({ branding: presentBranding(base, branding.look) })),
    },
  ];
}
