import { z } from 'zod';
import { flag } from '../../core/fields.js';
import { type JsonObject, MAX_CONFIG_BYTES, type Outcome, POLICY, randomText, type Text } from '../../core/index.js';
import { type ChangeSubject, impactShape } from '../../management/dry-run.js';
import type { Identified } from '../../management/entity.js';
import { pagesOf } from '../../management/objects.js';
import { ConcurrentChange, type Context, defineOperation } from '../../management/operation.js';
import { entrySchemaOf } from '../../management/registry.js';
import { presentWarnings, warningsShape } from '../../management/shapes.js';
import { advisoryLock, latestChange, readFact, replaceFact } from '../../platform/database/index.js';
import { idsInColumns } from '../../platform/events/trace.js';
import { operatorPolicy } from '../operators/policy.js';
import { makePlan, type Plan } from './plan.js';
import { managedRows, sectionOf, withRelatedRows } from './sections.js';
import { writeObjects, writePolicy } from './write.js';

const EXPORT_ATTEMPTS = 3;
const LAST_APPLY = 'last apply';

const request = z.strictObject({ config: z.looseObject({}), dry_run: flag.default(false), prune: flag.default(false) });

const sectionsShape = z
  .looseObject({ [POLICY]: operatorPolicy.shape.optional() })
  .describe('Each other member is a list of objects, with `id` and the fields of a create.');

const changeShape = z.looseObject({
  action: z.enum(['create', 'update', 'delete']),
  type: z.string(),
  id: z.string(),
  fields: z.array(
    z.looseObject({
      field: z.string(),
      from: z.unknown().optional(),
      to: z.unknown().optional(),
      secret: z.literal(true).optional(),
    }),
  ),
  effects: z.array(z.string()),
});

/** An export never has `disabled: false`, or a restart with the file would enable objects that were disabled since. */
async function readConfig(context: Context, warnings: Text[]): Promise<JsonObject> {
  const config: JsonObject = {};
  for (const entity of context.registry.sections) {
    const [section, entries] = [sectionOf(entity), [] as (JsonObject & Identified)[]];
    for await (const page of pagesOf(context, entity, managedRows(entity))) {
      const exported = await section.export(context, await withRelatedRows(context, entity, page), warnings);
      entries.push(...page.map(({ id }, index) => ({ id, ...exported[index] })));
    }
    // Sort here, because PostgreSQL's order depends on its locale.
    config[entity.plural] = entries.sort((a, b) => (a.id < b.id ? -1 : 1));
  }
  return { ...config, [POLICY]: await operatorPolicy.find(context.db) };
}

export const getConfig = defineOperation({
  name: 'getConfig',
  summary: 'Export the objects that a configuration file can hold, without secrets',
  event: 'config.get',
  kind: 'read',
  permissions: ['config:read'],
  route: { method: 'GET', path: '/config' },
  answer: z.looseObject({ config: sectionsShape, ...warningsShape }),
  // A single transaction would block SQLite for the whole export. So read in pages, and retry if anything changed.
  async run(context) {
    for (let attempt = 1; ; attempt++) {
      const [version, warnings] = [await latestChange(context.db), [] as Text[]];
      const config = await readConfig(context, warnings);
      const hasChanged = version !== (await latestChange(context.db));
      if (hasChanged && attempt < EXPORT_ATTEMPTS) continue;
      if (hasChanged)
        warnings.push('objects kept changing during this export, so it may have only some of the latest changes');
      return { config, ...presentWarnings(warnings) };
    }
  },
});

function subjectsOf({ context, steps, pruned }: Plan): ChangeSubject[] {
  const saved = steps.map(({ entity: { name, idParam }, change, difference }) => ({
    ...idsInColumns({ ...change.input, [idParam]: change.id }),
    type: `${name}.${change.before ? 'update' : 'create'}`,
    changes: difference.fields,
  }));
  const deleted = context.registry.sections.flatMap(({ name, plural, idParam }) =>
    [...(pruned.get(plural) ?? [])].map((id) => ({ ...idsInColumns({ [idParam]: id }), type: `${name}.delete` })),
  );
  return [...saved, ...deleted];
}

export const applyConfig = defineOperation({
  name: 'applyConfig',
  summary: 'Make the objects match a configuration, in one transaction',
  event: 'config.apply',
  kind: 'change',
  // A file can choose ids and secrets, which only an admin may.
  permissions: ['admin'],
  route: { method: 'POST', path: '/config:apply', maxBody: MAX_CONFIG_BYTES },
  // The entries are checked one by one, so that all mistakes are found.
  body: request,
  describeBody({ sections }) {
    const lists = sections.map((entity) => [entity.plural, z.array(entrySchemaOf(entity).required({ id: true }))]);
    return request.extend({
      config: z.strictObject({ ...Object.fromEntries(lists), [POLICY]: operatorPolicy.fields }).partial(),
    });
  },
  answer: z.looseObject({
    dry_run: z.boolean(),
    changes: z.array(changeShape),
    unchanged: z.int(),
    unlisted: z.record(z.string(), z.int()),
    impact: impactShape,
    ...warningsShape,
  }),
  dryRunMembers: ['changes', 'unchanged', 'unlisted'],
  async prepare(context, { body, isDryRun }) {
    const lastApply = await readFact(context.db, LAST_APPLY);
    const plan = await makePlan(context, body.config, body.prune);
    // A dry run measures the impact by itself.
    return { lastApply, plan, measure: await context.watchImpact(context, isDryRun ? [] : subjectsOf(plan)) };
  },
  async run(context, _, { lastApply, plan }): Promise<Omit<Outcome, 'impact'>> {
    const { entries, steps, policy, unlisted } = plan;
    // Each change gets an event of its own.
    context.events.pop();
    if (steps.length || plan.pruned.size) await advisoryLock(context.db, 'config');
    // Otherwise two files that are applied together could leave a mix of both.
    if (lastApply !== (await readFact(context.db, LAST_APPLY))) throw new ConcurrentChange();
    const { changes: objectChanges, warnings } = await writeObjects(context, plan);
    if (objectChanges.length) await replaceFact(context.db, LAST_APPLY, randomText(16));
    const policyChanges = await writePolicy(context, policy);
    const changes = objectChanges.concat(policyChanges);
    const listed = [...entries.values()].reduce((sum, { size }) => sum + size, 0);
    const unchanged = listed - steps.length + Number(Object.keys(policy).length > 0 && !policyChanges.length);
    return { dry_run: false, changes, unchanged, unlisted, ...presentWarnings(warnings.map(String)) };
  },
  async finish({ db, purging }, outcome, { measure }) {
    if (outcome.changes.some(({ action }) => action === 'delete')) await purging.run();
    return { ...outcome, impact: await measure((read) => read(db), []) };
  },
});
