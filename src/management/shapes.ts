import { z } from 'zod';
import { chosenId, flag, text } from '../core/fields.js';
import { field } from './field-info.js';
import { titleOf } from './operation.js';
import type { StoredObject } from './rows.js';

// The fields and response members that most objects share.

/** The response schemas that are named types in OpenAPI and the SDK. */
export const SHAPE_NAMES = new Map<unknown, string>();

/** Registers a schema under a type name: `signing_key` becomes SigningKey. */
export function named<Shape>(name: string, shape: Shape): Shape {
  if (!SHAPE_NAMES.has(shape)) SHAPE_NAMES.set(shape, titleOf(` ${name}`).name);
  return shape;
}

export const time = z.string().meta({ format: 'date-time' });

/** The response members of every object that has the standard columns. */
export const storedShape = { id: z.string(), disabled: z.boolean(), create_time: time, update_time: time };

export const warningsShape = { warnings: z.array(z.string()).optional() };

export const problemsQuery = z.strictObject({
  with_problems: field(flag.optional(), 'With problems', { flag: false, help: 'Also say why an object cannot work.' }),
});
export const problemsShape = {
  problems: z
    .array(z.looseObject({ summary: z.string(), message: z.string() }))
    .optional()
    .describe('Why it cannot work. Only with `with_problems`.'),
};

/** A response has no `warnings` member if the list is empty. */
export const presentWarnings = <T>(all: T[]): { warnings?: T[] } => ({ warnings: all.length ? all : undefined });

export const disabledField = field(flag.default(false), 'Disabled', { help: 'It is kept, and does not work.' });

export const idField = field(chosenId.optional(), 'ID', { control: 'code', help: 'Without it, Postern makes one.' });

export const isoTimeOf = (at: number): string => new Date(at).toISOString();
export const optionalTime = (at: number | null | undefined): string | undefined => (at ? isoTimeOf(at) : undefined);

type StoredView = Omit<z.output<z.ZodObject<typeof storedShape>>, 'id'>;

export function presentStored({ disabled, createTime, updateTime }: StoredObject<unknown>): StoredView {
  return { disabled, create_time: isoTimeOf(createTime), update_time: isoTimeOf(updateTime) };
}

export const flagOfType = (type: string): string => (type === 'organization' ? '--org' : `--${type}`);

/** An optional field or filter that contains the id of an object of this type. */
export function reference(
  type: string,
  maxLength = 128,
  more: Parameters<typeof field>[2] = {},
): z.ZodOptional<z.ZodString> {
  return field(text(maxLength).optional(), titleOf(type).summary, {
    flag: flagOfType(type),
    control: 'code',
    references: type,
    ...more,
  });
}
