import { Failure } from '../../../core/failure.js';
import type { JsonObject } from '../../../core/json.js';
import type { Inspection } from '../../../management/entity.js';
import { StaleVersion } from '../../../management/versions.js';
import { noteRefusal } from '../../../platform/pages/pages.js';
import type { DashboardRequest, Frame, Link } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { describeStored, findConflicts } from './conflicts.js';
import { type FieldState, isOutdated, isSettled, type Marks, markOf, statesOf, valuesOf } from './edits.js';
import { placeProblems } from './errors.js';
import type { Field } from './fields.js';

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
  /** The button's label. Defaults to "Save", or to "Save changes" for a stored object. */
  submit?: string;
  cancelUrl?: string;
  /** What must be made first. While it is set, the page shows this and not the form. */
  prerequisite?: { title: string; text: string; link: Link };
  /** A template to use instead of form.njk, and what that needs. */
  view?: string;
  data?: object;
  /** The PATCH that `save` makes of these changes, if it reaches further than they do. */
  patchOf?(changes: JsonObject): JsonObject;
  /** What these changes would destroy or break. If anything, the form comes back to ask first. */
  lossesOf?(changes: JsonObject): Promise<string[]>;
  /**
   * `changes` has only the fields that were edited, so that a page that has been open for long undoes nobody's work.
   * `shown` has all that were on the page, for a form whose `values` may be others by now.
   */
  save(changes: JsonObject, shown: JsonObject): Promise<void>;
}

/** A form, and what has happened to its fields. */
interface Filled {
  form: Form;
  states: FieldState[];
  /** Undefined if the form edits nothing that is stored. */
  stored?: Inspection;
}

/** Why a posted form comes back. */
interface Rejection {
  failure?: Failure;
  losses?: string[];
  conflicts?: FieldState[];
}

const fieldsOf = ({ sections }: Form): Field[] => sections.flatMap(({ fields }) => fields);

function fill(request: DashboardRequest, form: Form, stored?: Inspection): Filled {
  return { form, stored, states: statesOf(fieldsOf(form), form.values, stored?.writeOnly ?? {}, request.form) };
}

/** What a field holds when its page is sent, and the digests that go with that. */
function contentOf(state: FieldState, { stored }: Filled, isConflict: boolean): Marks & { typed: string[] } {
  const { field, current, fresh, posted } = state;
  // A field that the operator left alone follows the stored value.
  if (!posted || (stored && !posted.isEdited && isOutdated(state))) return { ...fresh, typed: current };
  // The operator now sees the other change, so the next save may replace it.
  const { opened, stored: mark } = isConflict || (stored && isSettled(state)) ? fresh : posted;
  return { opened, stored: mark, typed: field.isForgotten ? current : posted.typed };
}

async function render(
  request: DashboardRequest,
  filled: Filled,
  { failure, losses, conflicts = [] }: Rejection = {},
): Promise<void> {
  const { form, states, stored } = filled;
  const problems = await placeProblems(request, fieldsOf(form), failure);
  const fields = states.map((state) => {
    const { field } = state;
    const isConflict = conflicts.includes(state);
    return {
      ...field,
      ...contentOf(state, filled, isConflict),
      id: `field-${field.name.replace('.', '-')}`,
      problem: problems.get(field),
      conflict: isConflict && { lines: describeStored(state), isUnseen: Boolean(stored?.writeOnly[field.name]) },
    };
  });
  const sections = form.sections.map((section) => ({
    ...section,
    fields: fields.filter(({ name }) => section.fields.some((field) => field.name === name)),
  }));
  const marks = (kind: keyof Marks): string =>
    new URLSearchParams(fields.map((field): [string, string] => [field.name, field[kind]])).toString();
  return request.render(form.view ?? 'form', form.frame, {
    ...form.data,
    form: {
      submit: stored ? 'Save changes' : 'Save',
      ...form,
      sections,
      opened: marks('opened'),
      stored: marks('stored'),
      isRefused: request.ctx.method === 'POST' && !losses,
      losses,
      confirmation: losses && markOf(losses),
      problem: problems.get(undefined),
      faulty: fields.filter(({ problem }) => problem),
      conflicts: fields.filter(({ conflict }) => conflict),
      isAdvancedOpen:
        losses !== undefined ||
        sections.some((part) => part.isAdvanced && part.fields.some(({ problem, conflict }) => problem || conflict)),
    },
  });
}

async function submit(request: DashboardRequest, filled: Filled, conflicts: FieldState[] = []): Promise<void> {
  const { form, states } = filled;
  try {
    const unreadable = states.find(({ posted }) => posted?.failure)?.posted?.failure;
    if (unreadable) throw unreadable;
    if (conflicts.length) {
      const names = conflicts.map(({ field }) => field.name).join(', ');
      noteRefusal(request.ctx, new Failure('conflict', `someone else has changed ${names} since the page was opened`));
      return await render(request, filled, { conflicts });
    }
    const changes = valuesOf(states.filter(({ posted }) => posted?.isEdited));
    const losses = (await form.lossesOf?.(changes)) ?? [];
    if (losses.length && request.form.get('confirmed') !== markOf(losses)) await render(request, filled, { losses });
    else await form.save(changes, valuesOf(states));
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    noteRefusal(request.ctx, error);
    await render(request, filled, { failure: error, conflicts });
  }
}

type Load = (request: DashboardRequest) => Promise<Form>;

/** A page with a form that posts to itself, and comes back with what was typed if it is refused. */
export function addForm(router: DashboardRouter, path: string, load: Load): void {
  router.page(path, async (request) => render(request, fill(request, await load(request))));
  router.action(path, async (request) => submit(request, fill(request, await load(request))));
}

const MAX_ATTEMPTS = 5;

/** Stands for what was typed, so that a double click can be told from a conflict. */
function submissionOf({ ctx, form }: DashboardRequest): string {
  const opened = form.get('opened');
  return JSON.stringify([ctx.path, opened, [...new URLSearchParams(opened).keys()].map((name) => form.typed(name))]);
}

/** The same, for a form that edits a stored object. It saves nothing that would undo a change which the operator has not seen. */
export function addEditForm(
  router: DashboardRouter,
  path: string,
  inspect: (request: DashboardRequest) => Promise<Inspection>,
  load: (request: DashboardRequest, values: JsonObject) => Promise<Form>,
): void {
  router.page(path, async (request) => {
    const stored = await inspect(request);
    await render(request, fill(request, await load(request, stored.values), stored));
  });
  router.action(path, async (request) => {
    // The form looks for conflicts before its change begins. If the object changes in between, it looks again.
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const stored = await inspect(request);
      request.precondition = { version: stored.version, submission: submissionOf(request) };
      const filled = fill(request, await load(request, stored.values), stored);
      const conflicts = findConflicts(filled.states, filled.form.patchOf ?? ((changes) => changes));
      try {
        return await submit(request, filled, conflicts.length && (await inspect(request)).isRepeat ? [] : conflicts);
      } catch (error) {
        if (!(error instanceof StaleVersion)) throw error;
      }
    }
    throw new Failure('conflict', 'others keep changing this, so nothing was saved; go back, and save again');
  });
}
