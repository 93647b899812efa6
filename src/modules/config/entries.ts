import { z } from 'zod';
import { chosenId, parse } from '../../core/fields.js';
import { isJsonObject, type JsonObject } from '../../platform/http/input.js';
import { POLICY, SECTIONS, type Section } from './format.js';
import type { Mistakes } from './validation-errors.js';

/** One object of a configuration. */
export interface Entry {
  id: string;
  /** Such as `resources[2]`. */
  at: string;
  input: JsonObject;
}

/** By id, in the file's order. A section that the file lacks is undefined, and one with nothing in it is empty. */
export type Entries = Partial<Record<Section, Map<string, Entry>>>;

const sections = z
  .strictObject(Object.fromEntries(SECTIONS.map((name) => [name, z.array(z.unknown()).optional()])))
  .extend({ [POLICY]: z.unknown().optional() });
const identified = z.object({ id: chosenId });

function readEntry(section: Section, at: string, given: unknown, mistakes: Mistakes): Entry | undefined {
  if (!isJsonObject(given)) return void mistakes.add(at, ' must be an object with an id');
  const { clients, ...input } = given;
  if (clients !== undefined)
    mistakes.add(at, 'clients belong in the list clients at the top, each with its resource_id or organization_id');
  const id = input.id ?? (section === 'clients' ? input.client_id : undefined);
  if (id === undefined || id === null)
    return void mistakes.add(at, 'id is required: choose one, and the object is found by it from then on');
  try {
    return { id: parse(identified, { id }).id, at, input };
  } catch (error) {
    return mistakes.take(at, error);
  }
}

export function readEntries(config: JsonObject, mistakes: Mistakes): Entries {
  try {
    parse(sections, config);
  } catch (error) {
    mistakes.take('', error);
  }
  const entries: Entries = {};
  for (const section of SECTIONS) {
    const list = config[section] === null ? [] : config[section];
    if (!Array.isArray(list)) continue;
    const found = new Map<string, Entry>();
    for (const [index, given] of list.entries()) {
      const entry = readEntry(section, `${section}[${index}]`, given, mistakes);
      const earlier = entry && found.get(entry.id);
      if (earlier) mistakes.add(entry.at, `id ${entry.id} is already that of ${earlier.at}`);
      else if (entry) found.set(entry.id, entry);
    }
    entries[section] = found;
  }
  return entries;
}
