import type { Command } from 'commander';
import stringWidth from 'string-width';
import { printable } from '../../core/index.js';
import type { Json } from './connect.js';

/** A heading, and how to get its cell from an object. */
export type Columns = Record<string, (item: Json) => unknown>;

export function printLines(...lines: string[]): void {
  console.log(lines.map(printable).join('\n'));
}

export function printJson(value: unknown): void {
  printLines(...JSON.stringify(value, null, 2).split('\n'));
}

/** Prints the API's answer if --json was given, and otherwise what people read. */
export function report(command: Command, answer: Json, forPeople: string[] | (() => void)): void {
  if (command.optsWithGlobals().json) {
    printJson(answer);
    return;
  }
  if (Array.isArray(forPeople)) printLines(...forPeople);
  else forPeople();
  for (const warning of (answer.warnings ?? []) as string[]) console.error(`\nWarning: ${printable(warning)}.`);
}

function cell(value: unknown): string {
  if (Array.isArray(value)) return value.map(cell).join(', ') || '-';
  if (value === undefined || value === null || value === '') return '-';
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  return printable(typeof value === 'object' ? JSON.stringify(value) : String(value));
}

function printAligned(rows: string[][]): void {
  const widths = (rows[0] ?? []).map((_, index) =>
    rows.reduce((most, row) => Math.max(most, stringWidth(row[index] ?? '')), 0),
  );
  const pad = (text: string, index: number): string => text + ' '.repeat((widths[index] ?? 0) - stringWidth(text));
  for (const row of rows) printLines(row.map(pad).join('  ').trimEnd());
}

export function printTable(columns: Columns, items: Json[]): void {
  const rows = items.map((item) => Object.values(columns).map((read) => cell(read(item))));
  printAligned([Object.keys(columns), ...rows]);
}

/** Prints one line for each member, and one line for each object in a list. */
export function printFields(item: Json): void {
  printAligned(
    Object.entries(item).flatMap(([name, value]) => {
      if (!Array.isArray(value) || typeof value[0] !== 'object') return [[name, cell(value)]];
      return value.map((entry, index) => [
        index ? '' : name,
        Object.entries(entry)
          .flatMap(([key, each]) => (each === true ? key : each ? cell(each) : []))
          .join('  '),
      ]);
    }),
  );
}

export const SYMBOLS = { pass: '✓', warning: '!', failure: '✗' };
