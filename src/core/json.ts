import { Failure } from './failure.js';
import { excerpt, printable } from './text.js';

export type JsonObject = Record<string, unknown>;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export const MAX_JSON_DEPTH = 32;

/** PostgreSQL cannot store NUL, and UTF-8 turns all lone surrogates into the same character. */
export function isStorable(text: string): boolean {
  return !text.includes('\0') && text.isWellFormed();
}

export function unstorable(field: string): Failure {
  const name = printable(excerpt(field).toWellFormed());
  return new Failure('malformed_request', `${name} must not contain a NUL character or a lone surrogate`);
}

/** Throws if parsed JSON is nested too deeply, or has text that cannot be stored. */
export function checkJson(value: unknown, path: string[] = []): void {
  if (typeof value === 'string' && !isStorable(value)) throw unstorable(path.join('.'));
  if (typeof value !== 'object' || value === null) return;
  if (path.length >= MAX_JSON_DEPTH) {
    throw new Failure('malformed_request', `the JSON is nested deeper than the limit of ${MAX_JSON_DEPTH} levels`);
  }
  for (const [key, member] of Object.entries(value)) {
    if (!isStorable(key)) throw unstorable(`the key ${key}`);
    checkJson(member, [...path, key]);
  }
}
