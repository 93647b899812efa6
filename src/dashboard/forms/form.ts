import { Failure } from '../../http/failure.js';
import { isJsonObject, type JsonObject } from '../../http/input.js';
import { noteRefusal } from '../../http/pages.js';
import { digestOf } from '../../store/digest.js';
import type { Door } from '../door.js';
import type { Frame, Link, Visit } from '../visit.js';
import { inPlainWords } from '../wording.js';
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
  /** What must be made first. While it is set, the page shows this and not the form. */
  prerequisite?: { title: string; text: string; link: Link };
  /** A template to use instead of form.njk, and what that needs. */
  view?: string;
  data?: object;
  /** What these changes would destroy or break. If anything, the form comes back to ask first. */
  lossesOf?(changes: JsonObject): Promise<string[]>;
  /**
   * `changes` has only the fields that were edited, so that a page that has been open for long undoes nobody's work.
   * `shown` has all that were on the page, for a form whose `values` may be others by now.
   */
  save(changes: JsonObject, shown: JsonObject): Promise<void>;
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

const markOf = (value: unknown): string => digestOf(JSON.stringify(value)).slice(0, 10);

const fieldsOf = ({ sections }: Form): Field[] => sections.flatMap(({ fields }) => fields);

const read = (form: Form, field: Field, typed: string[]): unknown =>
  field.read(typed, valueAt(form.values, field.name));

function render(
  visit: Visit,
  form: Form,
  { message, losses }: { message?: string; losses?: string[] } = {},
): Promise<void> {
  const isPosted = visit.ctx.method === 'POST';
  const opened = new URLSearchParams(visit.form.get('opened'));
  const shown = (field: Field): string[] => field.show(valueAt(form.values, field.name) ?? (undefined as never));
  const problems = placeProblems(fieldsOf(form), message);
  const sections = form.sections.map((section) => {
    const fields = section.fields.map((field) => ({
      ...field,
      id: `field-${field.name.replace('.', '-')}`,
      typed: opened.has(field.name) && !field.isForgotten ? visit.form.typed(field.name) : shown(field),
      problem: problems.get(field),
    }));
    return { ...section, fields };
  });
  for (const field of fieldsOf(form))
    if (!opened.has(field.name)) opened.set(field.name, markOf(read(form, field, shown(field))));
  return visit.render(form.view ?? 'form', form.frame, {
    ...form.data,
    form: {
      ...form,
      sections,
      opened: opened.toString(),
      isRefused: isPosted && !losses,
      losses,
      confirmation: losses && markOf(losses),
      problem: problems.get(undefined),
      faulty: sections.flatMap(({ fields }) => fields).filter(({ problem }) => problem),
      isAdvancedOpen:
        losses !== undefined ||
        sections.some(({ isAdvanced, fields }) => isAdvanced && fields.some(({ problem }) => problem)),
    },
  });
}

async function submit(visit: Visit, form: Form): Promise<void> {
  try {
    const opened = new URLSearchParams(visit.form.get('opened'));
    const [changes, shown]: [JsonObject, JsonObject] = [{}, {}];
    for (const field of fieldsOf(form).filter(({ name }) => opened.has(name))) {
      const value = read(form, field, visit.form.typed(field.name));
      setAt(shown, field.name, value);
      if (opened.get(field.name) !== markOf(value)) setAt(changes, field.name, value);
    }
    const losses = (await form.lossesOf?.(changes)) ?? [];
    if (losses.length && visit.form.get('confirmed') !== markOf(losses)) await render(visit, form, { losses });
    else await form.save(changes, shown);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    noteRefusal(visit.ctx, error);
    await render(visit, form, { message: await inPlainWords(visit.db, error.message) });
  }
}

/** A page with a form that posts to itself, and comes back with what was typed if it is refused. */
export function addForm(door: Door, path: string, load: (visit: Visit) => Promise<Form>): void {
  door.page(path, async (visit) => render(visit, await load(visit)));
  door.action(path, async (visit) => submit(visit, await load(visit)));
}
