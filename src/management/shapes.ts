import { z } from 'zod';
import { chosenId, flag, text } from '../core/fields.js';
import { field } from './field-info.js';
import { titleOf } from './operation.js';
import type { StoredObject } from './rows.js';

// What the fields and the answers of most objects have in common.

/** Answers that OpenAPI and the SDK have a name for. */
export const SHAPE_NAMES = new Map<unknown, string>();

/** From `signing_key`, the name SigningKey. */
export function named<Shape>(name: string, shape: Shape): Shape {
  if (!SHAPE_NAMES.has(shape)) SHAPE_NAMES.set(shape, titleOf(` ${name}`).name);
  return shape;
}

export const time = z.string().meta({ format: 'date-time' });

/** The members that the answer of every object with a standard table has. */
export const storedShape = { id: z.string(), disabled: z.boolean(), create_time: time, update_time: time };

export const warningsShape = { warnings: z.array(z.string()).optional() };

/** An answer has no `warnings` member if there are none. */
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

/** An optional field or filter that names an object of this type. */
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
