import { encode, renderSVG } from 'uqr';
import { eventOf } from '../../../management/operation.js';
import { operatorPolicy } from '../../../modules/operators/policy.js';
import {
  checkRemovable,
  confirmSecondFactor,
  offerSecondFactor,
  removeSecondFactor,
} from '../../../modules/operators/second-factor.js';
import { traceStep } from '../../../platform/events/trace.js';
import { CODE, type Field } from '../forms/fields.js';
import { addForm } from '../forms/form.js';
import type { Frame } from '../request.js';
import { type DashboardRouter, PROFILE, SECOND_FACTOR } from '../router.js';

const UNDER_PROFILE: Omit<Frame, 'title'> = { section: 'profile', parents: [{ label: 'Your profile', url: PROFILE }] };

function codeField(name: string, label: string, help: string): Field {
  return { ...CODE, name, label, help, autocomplete: 'one-time-code', isRequired: true, isSensitive: true };
}

/** Black on white in every colour scheme, with the margin that scanners need, and four whole pixels to a square. */
function qrCode(text: string): { url: string; pixels: number } {
  const options = { ecc: 'M', border: 4 } as const;
  const svg = Buffer.from(renderSVG(text, options));
  return { url: `data:image/svg+xml;base64,${svg.toString('base64')}`, pixels: encode(text, options).size * 4 };
}

export function addSecondFactor(router: DashboardRouter): void {
  addForm(router, SECOND_FACTOR, confirmSecondFactor, async (request) => {
    const { signedIn, ctx, mustSetUpFactor } = request;
    const isReplacing = signedIn.operator.sealedTotpKey !== undefined;
    const offer = await request.run(offerSecondFactor);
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
        : { ...UNDER_PROFILE, title, intro: 'Signing in then takes a code from an app, with a password or a link.' },
      view: 'second-factor',
      data: { isReplacing, qrCode: qrCode(offer.uri), key: offer.key.replace(/.{4}(?!$)/g, '$& ') },
      sections: [{ title: 'Confirm it', intro: 'Nothing changes until you do. Your other sessions then end.', fields }],
      values: {},
      submit: isReplacing ? 'Replace' : 'Turn on',
      cancelUrl: mustSetUpFactor ? undefined : PROFILE,
      async save(changes) {
        traceStep(ctx, eventOf(confirmSecondFactor));
        await request.run(confirmSecondFactor, { body: changes });
        await request.done(PROFILE, 'Your second factor is set up, and any other session of yours has ended.');
      },
    };
  });

  addForm(router, `${SECOND_FACTOR}/remove`, removeSecondFactor, async (request) => {
    const { signedIn, ctx } = request;
    if (ctx.method === 'POST') traceStep(ctx, eventOf(removeSecondFactor));
    checkRemovable(signedIn.operator, (await request.run(operatorPolicy.get)).operator_policy?.require_second_factor);
    return {
      frame: {
        ...UNDER_PROFILE,
        title: 'Remove your second factor',
        intro: 'A password or a link alone then signs you in.',
      },
      sections: [{ fields: [codeField('code', 'Code', 'The six digits that your authenticator app shows.')] }],
      values: {},
      submit: 'Remove',
      cancelUrl: PROFILE,
      async save(changes) {
        await request.run(removeSecondFactor, { body: changes });
        await request.done(PROFILE, 'Your second factor is removed.');
      },
    };
  });
}
