import { setImmediate } from 'node:timers/promises';
import { z } from 'zod';
import { chosenId } from '../../core/fields.js';
import { dotPath, isJsonObject, type JsonObject, type Path, POLICY, unknownKey } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import type { Entry, Planning } from '../../management/config-section.js';
import type { Entity } from '../../management/entity.js';
import { PAGE_SIZE } from '../../management/objects.js';
import type { ValidationErrors } from './validation-errors.js';

const identified = z.object({ id: chosenId });

function readEntry(entity: Entity, path: Path, given: unknown, errors: ValidationErrors): Entry | undefined {
  if (!isJsonObject(given)) return errors.add({ path, message: 'must be an object with an id' });
  const { clients, ...input } = given;
  if (clients !== undefined)
    errors.add({
      path: [...path, 'clients'],
      message: 'belong in the list clients at the top, each with its resource_id or organization_id',
    });
  // A client may give its id as `client_id`. The schemas of other entities refuse such a second name.
  const id = input.id ?? input[entity.idParam];
  if (id === undefined || id === null)
    return errors.add({
      path: [...path, 'id'],
      message: 'is required: choose one, and the object is found by it from then on',
    });
  try {
    return { id: parse(identified, { id }).id, path, input };
  } catch (error) {
    return errors.addFailure(path, error);
  }
}

export async function readEntries(
  sections: Entity[],
  config: JsonObject,
  errors: ValidationErrors,
): Promise<Planning['entries']> {
  const known = [...sections.map(({ plural }) => plural), POLICY];
  for (const key of Object.keys(config))
    if (!known.includes(key)) errors.add({ path: [key], message: unknownKey(key, known) });
  const entries: Planning['entries'] = new Map();
  for (const entity of sections.filter(({ plural }) => config[plural] !== undefined && config[plural] !== '')) {
    const [list, byId] = [config[entity.plural] ?? [], new Map<string, Entry>()];
    if (!Array.isArray(list)) {
      errors.add({ path: [entity.plural], message: 'must be a list' });
      continue;
    }
    for (const [index, given] of list.entries()) {
      const entry = readEntry(entity, [entity.plural, index], given, errors);
      const earlier = entry && byId.get(entry.id);
      if (earlier)
        errors.add({
          path: [...entry.path, 'id'],
          value: entry.id,
          message: `is already that of ${dotPath(earlier.path)}`,
        });
      else if (entry) byId.set(entry.id, entry);
      if (index % PAGE_SIZE === PAGE_SIZE - 1) await setImmediate();
    }
    entries.set(entity.plural, byId);
  }
  return entries;
}
