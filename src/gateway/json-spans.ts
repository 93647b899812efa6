import { type JSONPath, visit } from 'jsonc-parser';

/** Where a JSON value is in its text. */
export interface Span {
  offset: number;
  length: number;
  /** Undefined for an object or a list. */
  value?: unknown;
  isList?: boolean;
  /** By key or by index. */
  members?: Map<string | number, Span>;
}

/** Reads valid JSON. Only the first `depth` levels of members are kept, so that deep values take no memory. */
export function readSpans(json: string, depth: number): Span | undefined {
  const top: Span = { offset: 0, length: json.length, members: new Map() };
  const open = [top];
  const add = (path: () => JSONPath, span: Span): void => void open.at(-1)?.members?.set(path().at(-1) ?? 0, span);
  const begin =
    (isList: boolean) => (offset: number, length: number, _line: number, _column: number, path: () => JSONPath) => {
      const isEntered = open.length <= depth;
      const span = { offset, length, isList, members: isEntered ? new Map() : undefined };
      add(path, span);
      open.push(span);
      return isEntered;
    };
  function end(offset: number): void {
    const span = open.pop();
    if (span) span.length = offset + 1 - span.offset;
  }
  visit(json, {
    onObjectBegin: begin(false),
    onArrayBegin: begin(true),
    onObjectEnd: end,
    onArrayEnd: end,
    onLiteralValue: (value, offset, length, _line, _column, path) => add(path, { offset, length, value }),
  });
  return top.members?.get(0);
}

export const membersOf = (span: Span): Span[] => [...(span.members?.values() ?? [])];

export function spanAt(root: Span, ...path: string[]): Span | undefined {
  return path.reduce<Span | undefined>((span, key) => span?.members?.get(key), root);
}
