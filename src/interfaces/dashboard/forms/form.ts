import { Failure, type JsonObject } from '../../../core/index.js';
import type { Inspection } from '../../../management/entity.js';
import { StaleVersion } from '../../../management/versions.js';
import { noteRefusal } from '../../../platform/pages/pages.js';
import { restoreDraft } from '../drafts.js';
import { type DashboardRequest, type Frame, type Link, Unconfirmed } from '../request.js';
import type { DashboardRouter, Handler, Needs } from '../router.js';
import { describeStored, findConflicts } from './conflicts.js';
import { type FieldState, type Hashes, isOutdated, matchesStored, statesOf, valuesOf } from './edits.js';
import { problemsByField } from './errors.js';
import type { Field } from './fields.js';
import { postedFields } from './posted.js';

export interface Section {
  title?: string;
  intro?: string;
  /** The section is collapsed until the operator opens it, or one of its fields has an error. */
  isAdvanced?: boolean;
  fields: Field[];
}

export interface Form {
  frame: Frame;
  sections: Section[];
  /** The initial values, in the API's format. */
  values: object;
  /** The button's label. Defaults to "Save", or to "Save changes" for a stored object. */
  submit?: string;
  cancelUrl?: string;
  /** An object that must be created first. If this is set, the page shows it instead of the form. */
  prerequisite?: { title: string; text: string; link: Link };
  /** A template to use instead of form.njk. `data` is passed to the template. */
  view?: string;
  data?: object;
  /** The PATCH body that `save` sends for these changes, if it writes more than the changed fields. */
  patchOf?(changes: JsonObject): JsonObject;
  /**
   * `changes` has only the edited fields, so that a page that was open for long does not overwrite newer changes.
   * `shown` has every field of the page, for a form whose `values` may have changed since it was opened.
   */
  save(changes: JsonObject, shown: JsonObject): Promise<void>;
}

/** A form, with the state of each field. */
interface Filled {
  form: Form;
  states: FieldState[];
  /** Undefined if the form edits nothing that is stored. */
  stored?: Inspection;
}

/** Why a posted form is shown again. */
interface Rejection {
  failure?: Failure;
  unconfirmed?: Unconfirmed;
  conflicts?: FieldState[];
}

const fieldsOf = ({ sections }: Form): Field[] => sections.flatMap(({ fields }) => fields);

function fill(request: DashboardRequest, form: Form, stored?: Inspection): Filled {
  return { form, stored, states: statesOf(fieldsOf(form), form.values, stored?.writeOnly ?? {}, request.form) };
}

/** The input to render in a field, and the hashes that belong to that input. */
function contentOf(state: FieldState, { stored }: Filled, isConflict: boolean): Hashes & { typed: string[] } {
  const { field, current, fresh, posted } = state;
  // A field that the operator did not edit shows the latest stored value.
  if (!posted || (stored && !posted.isEdited && isOutdated(state))) return { ...fresh, typed: current };
  // The operator now sees the other change, so the next save may replace it.
  const { opened, stored: storedHash } = isConflict || (stored && matchesStored(state)) ? fresh : posted;
  return { opened, stored: storedHash, typed: field.isSensitive ? current : posted.typed };
}

async function render(
  request: DashboardRequest,
  filled: Filled,
  { failure, unconfirmed, conflicts = [] }: Rejection = {},
): Promise<void> {
  const { form, states, stored } = filled;
  const problems = await problemsByField(request, fieldsOf(form), failure);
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
  const isRestored = request.ctx.method !== 'POST' && states.some(({ posted }) => posted);
  const hashes = (kind: keyof Hashes): string =>
    new URLSearchParams(fields.map((field): [string, string] => [field.name, field[kind]])).toString();
  return request.render(form.view ?? 'form', form.frame, {
    ...form.data,
    form: {
      submit: stored ? 'Save changes' : 'Save',
      ...form,
      sections,
      opened: hashes('opened'),
      stored: hashes('stored'),
      isRefused: request.ctx.method === 'POST' && !unconfirmed,
      isRestored,
      effects: unconfirmed?.effects,
      confirmation: unconfirmed?.confirmation,
      problem: problems.get(undefined),
      invalid: fields.filter(({ problem }) => problem),
      conflicts: fields.filter(({ conflict }) => conflict),
      isAdvancedOpen:
        isRestored ||
        unconfirmed !== undefined ||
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
    await form.save(valuesOf(states.filter(({ posted }) => posted?.isEdited)), valuesOf(states));
  } catch (error) {
    if (error instanceof Unconfirmed) return render(request, filled, { unconfirmed: error });
    if (!(error instanceof Failure)) throw error;
    noteRefusal(request.ctx, error);
    await render(request, filled, { failure: error, conflicts });
  }
}

type Load = (request: DashboardRequest) => Promise<Form>;

/** Adds a form that posts to its own URL. If the input is rejected, the form is shown again with that input. */
export function addForm(router: DashboardRouter, path: string, needs: Needs, load: Load): void {
  const show: Handler = async (request) => {
    await restoreDraft(request);
    await render(request, fill(request, await load(request)));
  };
  router.page(path, show, needs);
  router.action(path, needs, async (request) => submit(request, fill(request, await load(request))));
}

const MAX_ATTEMPTS = 5;

/** Identifies the submitted input, so that a double click is not mistaken for a conflict. */
function submissionOf({ ctx, form }: DashboardRequest): string {
  return JSON.stringify([ctx.path, form.get('opened'), postedFields(form)]);
}

/** Like `addForm`, for editing a stored object. Every role can open it. It never overwrites an unseen change. */
export function addEditForm(
  router: DashboardRouter,
  path: string,
  needs: Needs,
  inspect: (request: DashboardRequest) => Promise<Inspection>,
  load: (request: DashboardRequest, values: JsonObject) => Promise<Form>,
): void {
  router.page(path, async (request) => {
    const stored = await inspect(request);
    await restoreDraft(request);
    await render(request, fill(request, await load(request, stored.values), stored));
  });
  router.action(path, needs, async (request) => {
    // Conflicts are checked before the transaction begins. If the object changes in between, check again.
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
