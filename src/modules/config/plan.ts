import pLimit from 'p-limit';
import type { Store } from '../../platform/database/store.js';
import type { JsonObject } from '../../platform/http/input.js';
import { type Entry, readEntries } from './entries.js';
import { SECTIONS, type Section } from './format.js';
import type { Planning, Step } from './kind.js';
import { KINDS } from './kinds.js';
import { type PolicyPlan, planPolicy } from './policy.js';
import { brokenReferences, bySection, doomedBy, strandedBy } from './references.js';
import { snapshot } from './stored.js';
import { Mistakes } from './validation-errors.js';

/** How many identity providers are asked at a time. */
const AT_ONCE = 16;

export interface Plan extends Planning {
  steps: { section: Section; entry: Entry; step: Step }[];
  policy: PolicyPlan | undefined;
  mistakes: Mistakes;
  /** The ids of the entries that have one. */
  failed: Record<Section, Set<string>>;
}

/** An entry that leaves `disabled` out keeps the stored value, so that no restart enables what was shut off. */
function keepingDisabled({ stored, warnings }: Plan, section: Section, entry: Entry): Entry {
  const { id, input } = entry;
  if ((input.disabled ?? '') !== '' || !stored[section].get(id)?.disabled) return entry;
  warnings.push(`the ${KINDS[section].noun} ${id} stays disabled; to enable it, write disabled: false`);
  return { ...entry, input: { ...input, disabled: true } };
}

async function planEntry<Each extends Section>(plan: Plan, section: Each, entry: Entry): Promise<Plan['steps']> {
  const broken = brokenReferences(plan, entry);
  for (const sentence of broken) plan.mistakes.add(entry.at, sentence);
  try {
    const step = await KINDS[section].plan(
      plan,
      keepingDisabled(plan, section, entry),
      plan.stored[section].get(entry.id),
    );
    if (!broken.length) return step ? [{ section, entry, step }] : [];
  } catch (error) {
    plan.mistakes.take(entry.at, error);
  }
  plan.failed[section].add(entry.id);
  return [];
}

/** Compares, asks providers and seals secrets. It writes nothing, and holds no lock. */
export async function makePlan(base: string, store: Store, config: JsonObject, prune: boolean): Promise<Plan> {
  const mistakes = new Mistakes();
  const entries = readEntries(config, mistakes);
  for (const section of prune ? SECTIONS.filter((each) => config[each] === null) : [])
    mistakes.add(
      '',
      `${section} has no entries, so pruning would delete them all; if that is meant, write ${section}: []`,
    );
  const stored = await snapshot(store.db);
  const plan: Plan = {
    base,
    store,
    stored,
    entries,
    doomed: doomedBy(prune ? entries : {}, stored),
    resources: new Map(),
    claimed: new Map(),
    warnings: [],
    steps: [],
    policy: await planPolicy(store.db, config, mistakes),
    mistakes,
    failed: bySection(() => new Set()),
  };
  for (const section of SECTIONS) {
    const limit = pLimit(section === 'connections' ? AT_ONCE : 1);
    const steps = await limit.map(entries[section]?.values() ?? [], (entry) => planEntry(plan, section, entry));
    plan.steps = plan.steps.concat(steps.flat().sort((a, b) => Number(!a.step.isEarly) - Number(!b.step.isEarly)));
  }
  plan.warnings.push(...strandedBy(plan));
  return plan;
}
