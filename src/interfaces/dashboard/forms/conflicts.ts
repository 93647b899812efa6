import { duration, type JsonObject } from '../../../core/index.js';
import { type FieldState, isOutdated, matchesStored, valueAt, valuesOf } from './edits.js';

/** Fields that depend on each other: a secret and the URL that receives it, or two sources of the same value. */
const FIELD_GROUPS = [
  ['client_id', 'client_secret', 'issuer', 'discovery_url', 'token_url', 'userinfo_url', 'revocation_url'],
  ['idp_metadata_url', 'idp_metadata_xml'],
  ['gateway.upstream_url', 'gateway.upstream_headers'],
];

/** Resetting an object, as when a gateway is removed, writes every field in it. */
function writes(patch: JsonObject, name: string): boolean {
  return valueAt(patch, name) !== undefined || patch[name.split('.')[0] ?? ''] === null;
}

/** The fields that someone else changed since the page was opened, and that saving would replace or depend on. */
export function findConflicts(states: FieldState[], patchOf: (changes: JsonObject) => JsonObject): FieldState[] {
  const open = states.filter((state) => !matchesStored(state));
  const edited = open.filter(({ posted }) => posted?.isEdited);
  const patch = patchOf(valuesOf(edited));
  const written = open.filter((state) => edited.includes(state) || writes(patch, state.field.name));
  const names = written.flatMap(({ field: { name } }) => FIELD_GROUPS.find((group) => group.includes(name)) ?? name);
  return open.filter((state) => isOutdated(state) && names.includes(state.field.name));
}

/** The stored value as readable lines. An empty value has no lines. */
export function describeStored({ field, current }: FieldState): string[] {
  const [first = '', second] = current;
  switch (field.control) {
    case 'toggle':
      return [first ? 'On' : 'Off'];
    case 'select':
    case 'checks':
      return current.map((value) => field.options?.find((option) => option.value === value)?.label ?? value);
    case 'duration':
      return first ? [duration(Number(first) * Number(second))] : [];
    case 'pairs':
      return current.flatMap((key, index) => (index % 2 ? [] : [key, current[index + 1]].filter(Boolean).join(' → ')));
    default:
      return first.split('\n').filter(Boolean);
  }
}
