import { encode, renderSVG } from 'uqr';
import type { Typed } from '../../../modules/operators/codes.js';
import { checkRemovable, confirmOffer, offerKey, removeFactor } from '../../../modules/operators/second-factor.js';
import { traceOf, traceStep } from '../../../platform/events/trace.js';
import type { JsonObject } from '../../../platform/http/input.js';
import { code, type Field } from '../forms/fields.js';
import { addForm } from '../forms/form.js';
import type { Frame } from '../request.js';
import { type DashboardRouter, PROFILE, SECOND_FACTOR } from '../router.js';

// An operator's own second factor. No operation of the API does this, since only they may see the key.

const BELOW_PROFILE: Omit<Frame, 'title'> = { section: 'profile', parents: [{ label: 'Your profile', url: PROFILE }] };

function codeField(name: string, label: string, help: string): Field {
  return { ...code(name, label, { help, autocomplete: 'one-time-code', isRequired: true }), isForgotten: true };
}

const typed = (changes: JsonObject, name: string): Typed => [name, String(changes[name] ?? '')];

/** Black on white in every colour scheme, with the margin that scanners need, and four whole pixels to a square. */
function qrCode(text: string): { url: string; pixels: number } {
  const options = { ecc: 'M', border: 4 } as const;
  const svg = Buffer.from(renderSVG(text, options));
  return { url: `data:image/svg+xml;base64,${svg.toString('base64')}`, pixels: encode(text, options).size * 4 };
}

export function addSecondFactor(router: DashboardRouter): void {
  addForm(router, SECOND_FACTOR, async (request) => {
    const { services, signedIn, ctx, mustSetUpFactor } = request;
    const isReplacing = signedIn.operator.sealedTotpKey !== undefined;
    const offer = await offerKey(services, signedIn);
    const title = isReplacing ? 'Replace your second factor' : 'Set up a second factor';
    const fields = isReplacing
      ? [
          codeField('new_code', 'Code for the new key', 'The six digits of the entry that you have just added.'),
          codeField('code', 'Code for the present key', 'It works until you replace it.'),
        ]
      : [codeField('new_code', 'Code', 'The six digits that the app now shows.')];
    return {
      frame: mustSetUpFactor
        ? { title, intro: 'Every operator here must have one. The dashboard opens once you do.' }
        : { ...BELOW_PROFILE, title, intro: 'Signing in then takes a code from an app, with a password or a link.' },
      view: 'second-factor',
      data: { isReplacing, qrCode: qrCode(offer.uri), key: offer.key.replace(/.{4}(?!$)/g, '$& ') },
      sections: [{ title: 'Confirm it', intro: 'Nothing changes until you do. Your other sessions then end.', fields }],
      values: {},
      submit: isReplacing ? 'Replace' : 'Turn on',
      cancelUrl: mustSetUpFactor ? undefined : PROFILE,
      async save(changes) {
        const type = 'operator.set_second_factor';
        traceStep(ctx, type);
        const codes = { offered: typed(changes, 'new_code'), current: typed(changes, 'code') };
        await confirmOffer(services.store, signedIn, offer, codes);
        await services.activity.changed(
          traceOf(ctx),
          type,
          `${isReplacing ? 'replaced their' : 'set up a'} second factor`,
        );
        await request.done(PROFILE, 'Your second factor is set up, and any other session of yours has ended.');
      },
    };
  });

  addForm(router, `${SECOND_FACTOR}/remove`, async (request) => {
    const { services, signedIn, ctx } = request;
    const type = 'operator.remove_second_factor';
    if (ctx.method === 'POST') traceStep(ctx, type);
    await checkRemovable(request.db, signedIn.operator);
    return {
      frame: {
        ...BELOW_PROFILE,
        title: 'Remove your second factor',
        intro: 'A password or a link alone then signs you in.',
      },
      sections: [{ fields: [codeField('code', 'Code', 'The six digits that your authenticator app shows.')] }],
      values: {},
      submit: 'Remove',
      cancelUrl: PROFILE,
      async save(changes) {
        await removeFactor(services.store, signedIn.operator, typed(changes, 'code'));
        await services.activity.changed(traceOf(ctx), type, 'removed their second factor');
        await request.done(PROFILE, 'Your second factor is removed.');
      },
    };
  });
}
