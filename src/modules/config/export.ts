import type { Db } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { findPolicy } from '../operators/policy.js';
import { uriKey, urisOf } from '../resources/resource-uris.js';
import { POLICY, SECTIONS, type Section } from './format.js';
import { KINDS } from './kinds.js';
import { type Stored, snapshot } from './stored.js';

function entriesOf<Each extends Section>(section: Each, stored: Stored): JsonObject[] {
  return [...stored[section].values()].map((object) => ({ id: object.id, ...KINDS[section].exported(object) }));
}

/** Whoever applies a file vouches for all that is in it, so a claim that no admin approved must not get in. */
function dropUnvouched(base: string, { resources, clients }: Stored): string[] {
  const named = new Map(
    [...resources.values()].flatMap(({ id, fields }) =>
      [id, ...urisOf(base, fields)].map((name) => [uriKey(name), id]),
    ),
  );
  return [...clients.values()].flatMap(({ id, fields }) => {
    const claims = (fields.audience ?? []).filter((name) => {
      const resourceId = named.get(uriKey(name));
      return resourceId && !fields.vouched?.includes(resourceId);
    });
    if (!claims.length) return [];
    fields.audience = fields.audience?.filter((name) => !claims.includes(name));
    return `the audience ${claims.join(', ')} of the client ${id} is left out: it names a resource that no admin gave it`;
  });
}

function deadReferences({ resources, connections }: Stored): string[] {
  return [...resources.values()].flatMap(({ id, fields }) =>
    fields.connection_ids
      .filter((each) => !connections.has(each))
      .map((each) => `the resource ${id} names the deleted connection ${each}, which another server will refuse`),
  );
}

/**
 * The configuration that changes nothing when it is applied, but for what its warnings name. It holds no secret.
 * It never says `disabled: false`: a server that starts with the file would then enable what was disabled since.
 */
export async function exportConfig(base: string, db: Db): Promise<{ config: JsonObject; warnings?: string[] }> {
  const stored = await snapshot(db);
  const warnings = [...dropUnvouched(base, stored), ...deadReferences(stored)];
  const config = Object.fromEntries(SECTIONS.map((section) => [section, entriesOf(section, stored)]));
  const policy = await findPolicy(db);
  return {
    config: { ...config, ...(policy && { [POLICY]: policy }) },
    warnings: warnings.length ? warnings : undefined,
  };
}
