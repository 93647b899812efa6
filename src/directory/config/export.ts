import type { JsonObject } from '../../http/input.js';
import type { Db } from '../../store/tables.js';
import { SECTIONS, type Section } from './format.js';
import { KINDS } from './kinds.js';
import { type Stored, snapshot } from './stored.js';

function entriesOf<Each extends Section>(section: Each, stored: Stored): JsonObject[] {
  return [...stored[section].values()].map((object) => ({ id: object.id, ...KINDS[section].exported(object) }));
}

/** The configuration that changes nothing when it is applied. It holds no secret. */
export async function exportConfig(db: Db): Promise<JsonObject> {
  const stored = await snapshot(db);
  return Object.fromEntries(SECTIONS.map((section) => [section, entriesOf(section, stored)]));
}
