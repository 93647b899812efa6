import { flag } from '../../core/fields.js';
import type { Connection } from '../connections/connections.js';
import type { Draft } from '../connections/schemas.js';
import { ONLY_ONE } from '../connections/serving.js';
import type { Planning } from './kind.js';

function hasRival({ entries }: Planning, { type }: Draft): boolean {
  const others = ONLY_ONE[type] ? [...(entries.connections?.values() ?? [])] : [];
  return others.some(({ input }) => input.type === type && flag.safeParse(input.default).data);
}

/**
 * Whether a connection whose entry does not say is a default: the first that has no organization is.
 * First means oldest, so that the order of a file moves nothing. One that is there already never becomes a default
 * unasked, since that would open resources to its users.
 */
export function isDefaultUnasked(
  planning: Planning,
  id: string,
  draft: Draft,
  before: Connection | undefined,
): boolean {
  if (draft.organization_id || before?.isDefault === false || hasRival(planning, draft)) return false;
  const { stored, entries, doomed } = planning;
  const staying = [...stored.connections.values()].filter(
    (each) => !each.organizationId && !doomed.connections.has(each.id),
  );
  const listed = [...(entries.connections?.values() ?? [])];
  if (!before) return !staying.length && listed.find(({ input }) => !input.organization_id)?.id === id;
  // Of those that one file made within a millisecond, its order is all that tells.
  const twin = listed.find(({ id, input }) => {
    const other = stored.connections.get(id);
    return (
      (input.default ?? '') === '' &&
      other?.isDefault &&
      !other.organizationId &&
      other.createTime === before.createTime
    );
  });
  return twin?.id === id && !staying.some(({ createTime }) => createTime < before.createTime);
}
