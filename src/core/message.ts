import { shellWord } from './text.js';

// Structured messages. The API and the CLI show plain text. The dashboard shows the parts as labels, names and links.

export type Part =
  | string
  | { field: string; flag?: string }
  | { type: string; id: string; isBare?: boolean }
  | { number: number }
  | { plain: string; inForms: string };

/** The command with which the operator can fix the problem. The dashboard links to the page that does the same. */
export interface Remedy {
  /** Such as "for a new link". */
  purpose?: string;
  /** The words after `postern`. */
  command: string[];
}

export function plainText(part: Part): string {
  if (typeof part === 'string') return part;
  if ('field' in part) return part.flag ? `${part.field} (${part.flag})` : part.field;
  if ('id' in part) return part.isBare ? part.id : `the ${part.type} ${part.id}`;
  return 'number' in part ? String(part.number) : part.plain;
}

export function remedyText({ purpose, command }: Remedy): string {
  return `${purpose ? `${purpose}, ` : ''}run: postern ${command.map(shellWord).join(' ')}`;
}

export class Message {
  constructor(
    readonly parts: Part[],
    readonly remedy?: Remedy,
  ) {}

  with(remedy: Remedy): Message {
    return new Message(this.parts, remedy);
  }

  toString(): string {
    const text = this.parts.map(plainText).join('');
    return this.remedy ? `${text}; ${remedyText(this.remedy)}` : text;
  }

  toJSON(): string {
    return this.toString();
  }
}

export type Text = string | Message;

/** A template tag: msg`already belongs to ${{ type: 'resource', id }}`. */
export function msg(strings: TemplateStringsArray, ...values: (Part | Message)[]): Message {
  const parts = strings.flatMap((text, index) => {
    const value = values[index] ?? [];
    return [text, value instanceof Message ? value.parts : value].flat();
  });
  return new Message(parts, values.find((value) => value instanceof Message)?.remedy);
}
