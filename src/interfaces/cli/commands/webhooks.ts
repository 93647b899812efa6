import type { Delivery } from '../../../sdk/types.js';
import type { Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { printFields, printLines } from '../output.js';

const secretLines = (secret: unknown): string[] => [
  'The secret is shown only now:',
  '',
  `POSTERN_WEBHOOK_SECRET=${secret}`,
];

const hasFailed = ({ delivery }: Json): boolean => (delivery as Delivery | undefined)?.outcome === 'failure';

function reportDelivery(answer: Json): string[] {
  const { error, status, duration_ms, answer: body } = answer.delivery as Delivery;
  const outcome = error ? `Not delivered: ${error}` : `Delivered: it answered ${status}`;
  return [`${outcome} (${duration_ms} ms).`, ...(body ? [`Its answer: ${body}`] : [])];
}

export const webhooks: Customization = {
  createExamples: [
    '--url https://app.example.com/postern --event user,consent',
    '--url https://app.example.com/postern --type login --resource todo',
  ],
  updateExample: '--event user --event token.revoke',
  show(webhook, { plain_secret }) {
    printFields(webhook);
    if (plain_secret) printLines('', ...secretLines(plain_secret));
  },
  hasFailed,
  done: {
    test: reportDelivery,
    rotate_secret: ({ plain_secret }) => [
      'The earlier secret signs too, for one more day.',
      ...secretLines(plain_secret),
    ],
  },
};

export const deliveries: Customization = { hasFailed, done: { retry: reportDelivery } };
