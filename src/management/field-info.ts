import { z } from 'zod';
import { titleOf } from './operation.js';

// How a field is shown: as a flag in the CLI, an input in the dashboard, and a description in OpenAPI and the SDK.

export type Control =
  | ('text' | 'code' | 'url' | 'document' | 'secret' | 'duration' | 'toggle' | 'select')
  /** Lists. Only `words` are split at commas and spaces. */
  | ('words' | 'lines' | 'urls')
  /** Maps, whose values are text or lists of words. */
  | ('map' | 'listMap');

interface Presentation {
  /** A sentence or two. */
  help?: string;
  placeholder?: string;
  /** Default: chosen from the field's type. */
  control?: Control;
  /** Default: the field's name. False means that the field has no flag. */
  flag?: string | false;
  /** Labels by value. */
  choices?: Record<string, string>;
  /** For a map: a heading and an example for the key, and the same for the value. */
  sides?: [string, string][];
  /** The label and the flag say the opposite of the field's name. */
  isInverted?: boolean;
  /** The field can be set only at creation. */
  isFixed?: boolean;
  /** The connection types that accept the field. Default: all types. */
  onlyFor?: string[];
  /** The name of the entity whose id the field contains. */
  references?: string;
  /** For an object field whose members are shown as separate fields. */
  members?: z.ZodObject;
}

export interface FieldInfo extends Omit<Presentation, 'members'> {
  /** Such as `gateway.slug`. */
  name: string;
  label: string;
  control: Control;
  isRequired: boolean;
  default?: unknown;
}

const presentations = new WeakMap<z.ZodType, Presentation & { label: string }>();

/** Describes a field. Call this last, after `optional` or `default`. An undescribed field is labelled by its name. */
export function field<Schema extends z.ZodType>(schema: Schema, label: string, more: Presentation = {}): Schema {
  // The words of an inverted field would say the opposite of what its value means.
  const described = schema.meta({
    ...schema.meta(),
    ...(!more.isInverted && { title: label, description: more.help }),
  });
  presentations.set(described, { label, ...more });
  return described;
}

/** `partial` and `required` wrap the schema that `field` has described. */
export function presentationOf(schema: z.ZodType): (Presentation & { label: string }) | undefined {
  const { innerType } = schema.def as { innerType?: z.ZodType };
  return presentations.get(schema) ?? (innerType && presentationOf(innerType));
}

/** The field's flag in the CLI, such as `--upstream`. */
export function flagNameOf({ flag, name, control }: FieldInfo): string {
  return flag || `--${name.replace(/.*\./, '').replaceAll('_', '-')}${control === 'secret' ? '-stdin' : ''}`;
}

const CONTROLS: Record<string, Control> = { boolean: 'toggle', array: 'lines', object: 'map', integer: 'code' };

export function describeFields({ shape }: z.ZodObject, prefix = ''): FieldInfo[] {
  return Object.entries<z.ZodType>(shape).flatMap(([name, schema]): FieldInfo[] => {
    const { members, ...given } = { label: titleOf(name).summary, ...presentationOf(schema) };
    if (members) return describeFields(members.partial(), `${name}.`);
    const { type, enum: values } = z.toJSONSchema(schema, { io: 'input' });
    const absent = schema.safeParse(undefined);
    const choices = given.choices ?? (values && Object.fromEntries(values.map((value) => [value, value])));
    const control = given.control ?? (choices ? 'select' : (CONTROLS[String(type)] ?? 'text'));
    return [{ ...given, name: prefix + name, control, choices, isRequired: !absent.success, default: absent.data }];
  });
}
