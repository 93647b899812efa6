import { msg } from '../core/message.js';
import type { Problem } from './entity.js';

const OWNERS = {
  connection: { summary: 'Connection disabled', group: 'connections' },
  organization: { summary: 'Organization disabled', group: 'orgs' },
  resource: { summary: 'Server disabled', group: 'resources' },
};

/** The problem of an object whose owner is disabled. `consequence` ends the sentence, as in "it gets no tokens". */
export function disabledProblem(type: keyof typeof OWNERS, id: string, consequence: string): Problem {
  const { summary, group } = OWNERS[type];
  const message = msg`${{ type, id }} is disabled, so ${consequence}`;
  return { summary, message: message.with({ command: [group, 'enable', id] }) };
}
