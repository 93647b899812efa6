import { type AppliedChange, counted, type FieldChange, type Outcome } from '../../core/index.js';
import { impactLines } from './changes.js';
import { printLines } from './output.js';

const SYMBOLS = { create: '+', update: '~', delete: '-' };
const PAST = { create: 'created', update: 'updated', delete: 'deleted' };

const shown = (value: unknown): string => (value === undefined ? '(none)' : JSON.stringify(value));

function fieldLine(action: AppliedChange['action'], { field, from, to, secret }: FieldChange): string {
  if (secret) return `${field}: (${action === 'create' ? 'a secret' : 'another secret'})`;
  return action === 'create' ? `${field}: ${shown(to)}` : `${field}: ${shown(from)} -> ${shown(to)}`;
}

function summary({ dry_run, changes, unchanged }: Outcome): string {
  if (!changes.length) return `Nothing to change: ${counted(unchanged, 'object')} as the file says.`;
  const counts = Object.entries(PAST).flatMap(([action, past]) => {
    const { length } = changes.filter((change) => change.action === action);
    return length ? `${counted(length)} ${dry_run ? `to ${action}` : past}` : [];
  });
  const all = [...counts, `${counted(unchanged)} unchanged`].join(', ');
  return dry_run ? `${all}. This was a dry run, and nothing was changed.` : `${all}.`;
}

function unlistedLines({ unlisted }: Outcome, prune: boolean): string[] {
  const sections = Object.keys(unlisted).filter((section) => unlisted[section]);
  if (!sections.length) return [];
  const kept = sections.map((section) => counted(unlisted[section] ?? 0, section.slice(0, -1))).join(', ');
  const advice = prune
    ? `--prune leaves alone a section that the file lacks; to empty one, write ${sections[0]}: []`
    : 'Only --prune deletes.';
  return [`Not in the file, and kept: ${kept}. ${advice}`];
}

export function printDifference(outcome: Outcome, prune: boolean): void {
  for (const { action, type, id, fields, effects } of outcome.changes) {
    const listed = action === 'create' && !outcome.dry_run ? [] : fields;
    const details = [...listed.map((field) => fieldLine(action, field)), ...effects.map((effect) => `! ${effect}`)];
    printLines(`${SYMBOLS[action]} ${type} ${id}`, ...details.map((line) => `    ${line}`));
  }
  if (outcome.impact.effects.length) printLines('', 'Impact:', ...impactLines(outcome.impact));
  printLines(...(outcome.changes.length ? [''] : []), summary(outcome), ...unlistedLines(outcome, prune));
}
