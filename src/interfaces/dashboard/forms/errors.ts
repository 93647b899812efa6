import { duration, sentence } from '../../../core/phrases.js';
import type { Field } from './fields.js';

/** The API's word for what a message is about: `scopes`, `scopes[2].name`, `gateway.tool_scopes.add[0]`. */
const SUBJECT = /^[a-z_]+(?:\.[\w-]+|\[\d+\]|\["[^"]*"\])*(?=[ ,:])/;

function fieldOf(fields: Field[], clause: string): Field | undefined {
  const [subject = ''] = SUBJECT.exec(clause) ?? [];
  return fields.find(
    ({ name }) => subject === name || subject.startsWith(`${name}.`) || subject.startsWith(`${name}[`),
  );
}

function reword(fields: Field[], field: Field, clause: string): string {
  const [subject = ''] = SUBJECT.exec(clause) ?? [];
  const [, index, key] = /^(?:\[(\d+)\]|\.([\w-]+)|\["([^"]*)"\])?/.exec(subject.slice(field.name.length)) ?? [];
  const who = index ? `Entry ${Number(index) + 1}` : key ? `“${key}”` : 'This';
  const rest = clause
    .slice(subject.length)
    .replace('left out or reset', 'empty')
    .replace(/(?<![\w/=&?.-])[a-z]+(?:[._][a-z]+)+\b/g, (word) => {
      const other = fields.find(({ name }) => name === word || name.endsWith(`.${word}`));
      return other ? `“${other.label}”` : word;
    });
  if (rest.startsWith(': ')) return sentence(rest.slice(2));
  if (/^ .+ (is )?already /.test(rest) && !rest.startsWith(' is already'))
    return sentence(rest.replace(/^ (.+?)(?= (is )?already )/, '“$1”'));
  // The API counts seconds, and the form any unit.
  const limit = (_: string, seconds: string): string => duration(Number(seconds));
  return sentence(
    who + (field.control === 'duration' ? rest.replace(/(\d+)$/, limit).replace('a whole number', 'a number') : rest),
  );
}

/** Sorts the API's message to the fields that it names. What names none is under `undefined`. */
export function placeProblems(fields: Field[], message: string | undefined): Map<Field | undefined, string> {
  const clauses: [Field | undefined, string][] = [];
  for (const part of message?.split('; ') ?? []) {
    const [field, last] = [fieldOf(fields, part), clauses.at(-1)];
    if (field || !last) clauses.push([field, part]);
    else last[1] += `; ${part}`;
  }
  const problems = new Map<Field | undefined, string>();
  for (const [field, clause] of clauses) {
    const said = field ? reword(fields, field, clause) : sentence(clause);
    problems.set(field, [problems.get(field), said].filter(Boolean).join(' '));
  }
  return problems;
}
