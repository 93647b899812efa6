import { duration, type Failure, type Issue, sentence, sentenceOf, withSubject } from '../../../core/index.js';
import type { DashboardRequest } from '../request.js';
import { formatMessage } from '../wording.js';
import type { Field } from './fields.js';

async function describe(
  request: DashboardRequest,
  fields: Field[],
  field: Field | undefined,
  issue: Issue,
): Promise<string> {
  const words = await formatMessage(request, field ? issue.message : sentenceOf(issue), (part) => {
    // The API gives durations in seconds, but the form shows them in a suitable unit.
    if ('number' in part) return field?.control === 'duration' ? duration(part.number) : undefined;
    const other = 'field' in part && fields.find(({ name }) => name === part.field || name.endsWith(`.${part.field}`));
    return other ? `“${other.label}”` : undefined;
  });
  // A duration may have a fraction, and its only other issues are limits.
  if (field?.control === 'duration' && typeof issue.message === 'string') return 'This must be a number.';
  if (!field || issue.isSentence) return sentence(words);
  const step = issue.path[field.name.split('.').length];
  const key = issue.value ?? step;
  const subject = typeof key === 'number' ? `Entry ${key + 1}` : key ? `“${key}”` : 'This';
  return sentence(String(withSubject(subject, words)));
}

/** Maps each issue of a failure to its field. Issues that belong to no field have the key `undefined`. */
export async function problemsByField(
  request: DashboardRequest,
  fields: Field[],
  failure: Failure | undefined,
): Promise<Map<Field | undefined, string>> {
  const problems = new Map<Field | undefined, string>();
  if (!failure) return problems;
  for (const issue of failure.issues.length ? failure.issues : [{ path: [], message: failure.text }]) {
    const field = fields.find(({ name }) => `${issue.path.join('.')}.`.startsWith(`${name}.`));
    problems.set(field, [problems.get(field), await describe(request, fields, field, issue)].filter(Boolean).join(' '));
  }
  return problems;
}
