import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { type FieldChange, isJsonObject, type JsonObject } from '../core/index.js';
import { defaultsOf } from '../core/validation.js';

/** Removes the members that are undefined, at any depth. */
const asStored = (value: JsonObject): JsonObject => JSON.parse(JSON.stringify(value));

const own = (object: JsonObject, key: string): unknown => (Object.hasOwn(object, key) ? object[key] : undefined);

function changedKeys(before: JsonObject, after: JsonObject): string[] {
  const keys = new Set([...Object.keys(after), ...Object.keys(before)]);
  return [...keys].filter((key) => !isDeepStrictEqual(own(before, key), own(after, key)));
}

function changesAt(path: string[], before: JsonObject, after: JsonObject): FieldChange[] {
  return changedKeys(before, after).flatMap((key) => {
    const [from, to] = [own(before, key), own(after, key)];
    if (isJsonObject(from) && isJsonObject(to)) return changesAt([...path, key], from, to);
    return { field: z.core.toDotPath([...path, key]), from, to };
  });
}

/** An object is compared member by member, and a list as a whole. */
export function changesBetween(before: JsonObject, after: JsonObject): FieldChange[] {
  return changesAt([], asStored(before), asStored(after));
}

/** The PATCH body that turns `before` into `after`. */
export function patchBetween(before: JsonObject, after: JsonObject): JsonObject {
  return Object.fromEntries(changedKeys(asStored(before), asStored(after)).map((key) => [key, after[key] ?? null]));
}

/** Returns a function that removes the fields whose value is the schema's default. */
export function withoutDefaultsOf(schema: z.ZodObject): (fields: JsonObject) => JsonObject {
  const defaults = defaultsOf(schema);
  return (fields) =>
    Object.fromEntries(
      Object.entries(asStored(fields)).filter(([key, value]) => !isDeepStrictEqual(value, own(defaults, key))),
    );
}
