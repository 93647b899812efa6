import { Failure } from '../../http/failure.js';
import { isJsonObject, type JsonObject } from '../../http/input.js';
import { digestOf } from '../../store/digest.js';
import { type Door, noteRefusal } from '../door.js';
import type { Frame, Visit } from '../visit.js';
import type { Field } from './fields.js';
import { placeProblems } from './problems.js';

export interface Section {
  title?: string;
  intro?: string;
  /** It is folded away until it is asked for, or has a mistake. */
  isAdvanced?: boolean;
  fields: Field[];
}

export interface Form {
  frame: Frame;
  sections: Section[];
  /** What it opens with, in the API's terms. */
  values: object;
  submit: string;
  cancelUrl?: string;
  /** A template that extends form.njk, and what that needs. */
  view?: string;
  data?: object;
  /** Gets only the fields that were changed, so that a page that has been open for long undoes nobody's work. */
  save(changes: JsonObject): Promise<void>;
}

function valueAt(values: object, name: string): never {
  return name
    .split('.')
    .reduce<unknown>((value, member) => (isJsonObject(value) ? value[member] : undefined), values) as never;
}

function setAt(values: JsonObject, name: string, value: unknown): void {
  const [outer = '', inner] = name.split('.');
  values[outer] = inner ? { ...(values[outer] as JsonObject), [inner]: value } : value;
}

const markOf = (field: Field, value: unknown): string => digestOf(field.name, JSON.stringify(value)).slice(0, 10);

const fieldsOf = ({ sections }: Form): Field[] => sections.flatMap(({ fields }) => fields);

function render(visit: Visit, form: Form, message?: string): Promise<void> {
  const isPosted = message !== undefined;
  const shown = (field: Field): string[] => field.show(valueAt(form.values, field.name) ?? (undefined as never));
  const problems = placeProblems(fieldsOf(form), message);
  const sections = form.sections.map((section) => {
    const fields = section.fields.map((field) => ({
      ...field,
      id: `field-${field.name.replace('.', '-')}`,
      typed: isPosted && !field.isForgotten ? visit.form.typed(field.name) : shown(field),
      problem: problems.get(field),
    }));
    return { ...section, fields };
  });
  const marks = fieldsOf(form).map((field) => markOf(field, field.read(shown(field))));
  return visit.render(form.view ?? 'form', form.frame, {
    ...form.data,
    form: {
      ...form,
      sections,
      opened: isPosted ? visit.form.get('opened') : marks.join(' '),
      isRefused: isPosted,
      problem: problems.get(undefined),
      faulty: sections.flatMap(({ fields }) => fields).filter(({ problem }) => problem),
      isAdvancedOpen: sections.some(({ isAdvanced, fields }) => isAdvanced && fields.some(({ problem }) => problem)),
    },
  });
}

async function submit(visit: Visit, form: Form): Promise<void> {
  try {
    const opened = visit.form.get('opened')?.split(' ') ?? [];
    const changes: JsonObject = {};
    for (const field of fieldsOf(form)) {
      const value = field.read(visit.form.typed(field.name));
      if (!opened.includes(markOf(field, value))) setAt(changes, field.name, value);
    }
    await form.save(changes);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    noteRefusal(visit.ctx, error);
    await render(visit, form, error.message);
  }
}

/** A page with a form that posts to itself, and comes back with what was typed if it is refused. */
export function addForm(door: Door, path: string, load: (visit: Visit) => Promise<Form>): void {
  door.page(path, async (visit) => render(visit, await load(visit)));
  door.action(path, async (visit) => submit(visit, await load(visit)));
}
