import { excerpt } from '../../core/text.js';
import type { Entries, Entry } from './entries.js';
import { SECTIONS, type Section } from './format.js';
import type { Planning } from './kind.js';
import { KINDS } from './kinds.js';
import type { Stored } from './stored.js';

// How entries name each other, and what is left without an entry.

interface Reference {
  field: string;
  section: Section;
  id: string;
}

export function referencesOf({ input }: Entry): Reference[] {
  const connectionIds: unknown[] = Array.isArray(input.connection_ids) ? input.connection_ids : [];
  const all: [string, Section, unknown][] = [
    ['organization_id', 'organizations', input.organization_id],
    ['resource_id', 'resources', input.resource_id],
    ...connectionIds.map((id, index): [string, Section, unknown] => [`connection_ids[${index}]`, 'connections', id]),
  ];
  return all.flatMap(([field, section, id]) => (typeof id === 'string' && id ? { field, section, id: id.trim() } : []));
}

/** A sentence for each reference to an object that will not be there. */
export function brokenReferences({ entries, stored, doomed }: Planning, entry: Entry): string[] {
  // A resource goes on naming a connection that was deleted.
  const earlier = stored.resources.get(entry.id)?.fields.connection_ids ?? [];
  return referencesOf(entry).flatMap(({ field, section, id }) => {
    const named = `${field} names the ${KINDS[section].noun} ${excerpt(id)}`;
    if (doomed[section].has(id)) return `${named}, which pruning would delete; add it to the file`;
    const isKnown = entries[section]?.has(id) || stored[section].has(id);
    return isKnown || (section === 'connections' && earlier.includes(id))
      ? []
      : `${named}, which is neither in the file nor on the server`;
  });
}

/** A sentence for each resource that the file says nothing of, and that loses a way to sign in. */
export function strandedBy({ entries, stored, doomed }: Planning): string[] {
  return [...stored.resources.values()].flatMap(({ id, fields: { connection_ids: ids } }) => {
    const lost = ids.filter((each) => doomed.connections.has(each));
    if (!lost.length || entries.resources?.has(id) || doomed.resources.has(id)) return [];
    const rest = lost.length === ids.length ? ', and is left with no way to sign in' : '';
    return `the resource ${id} loses the connection ${lost.join(', ')}${rest}; change its connection_ids`;
  });
}

/** What pruning takes: all that a section of the file leaves out, and what rests on that. */
export function doomedBy(entries: Entries, stored: Stored): Planning['doomed'] {
  const doomed = bySection((section) => {
    const listed = entries[section];
    return new Set(listed ? [...stored[section].keys()].filter((id) => !listed.has(id)) : []);
  });
  for (const { id, organizationId = '' } of stored.connections.values())
    if (doomed.organizations.has(organizationId)) doomed.connections.add(id);
  for (const { id, organizationId = '', resourceId = '' } of stored.clients.values())
    if (doomed.organizations.has(organizationId) || doomed.resources.has(resourceId)) doomed.clients.add(id);
  return doomed;
}

export function bySection<T>(make: (section: Section) => T): Record<Section, T> {
  return Object.fromEntries(SECTIONS.map((section) => [section, make(section)])) as Record<Section, T>;
}
