import { z } from 'zod';
import { invalid } from '../../core/fields.js';
import { excerpt } from '../../core/text.js';
import type { JsonObject } from '../../platform/http/input.js';
import type { Operation } from './operation.js';

/** The names that a schema takes. Undefined if it takes any, as the bridge's user does. */
function namesIn(schema: z.ZodType | undefined): string[] | undefined {
  if (!schema) return [];
  const isStrict = schema instanceof z.ZodObject && schema.def.catchall instanceof z.ZodNever;
  return isStrict ? Object.keys(schema.shape) : undefined;
}

function checkNames(given: JsonObject, schema: z.ZodType | undefined, noun: string): void {
  const known = namesIn(schema);
  const unknown = known && Object.keys(given).find((name) => !known.includes(name));
  if (!known || unknown === undefined) return;
  const advice = known.length ? `use ${known.join(', ')}` : `this call takes no ${noun}`;
  throw invalid(`${excerpt(unknown)} is not known here; ${advice}`);
}

/** A caller who sends a field expects it to count. If it were ignored, the call could do more than was meant. */
export function refuseUnknownInput(operation: Operation, query: JsonObject, body: JsonObject): void {
  checkNames(query, operation.query, 'query parameters');
  checkNames(body, operation.body, 'fields in its body');
}
