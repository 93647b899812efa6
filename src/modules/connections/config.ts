import { flag } from '../../core/fields.js';
import { invalid, type JsonObject } from '../../core/index.js';
import type { ConfigSection, Entry, Planning } from '../../management/config-section.js';
import { changesBetween, patchBetween, withoutDefaultsOf } from '../../management/difference.js';
import type { Tables } from '../../platform/database/index.js';
import { sameSecret } from '../../platform/keyring.js';
import { type Connection, connectionInput, secretOf } from './connections.js';
import { grantAgeOf, subjectSourceOf } from './save.js';
import { connectionSchema, type Draft, LOGIN_TYPES, parseConnection } from './schemas.js';
import { SECRET_RECEIVERS } from './types/oauth-client.js';

declare module '../../management/config-section.js' {
  interface Planning {
    /** The stored connections that have no organization and that pruning does not delete. */
    sharedConnections?: Promise<Map<string, Pick<Tables['connections'], 'is_default' | 'create_time'>>>;
  }
}

const withoutDefaults = withoutDefaultsOf(connectionSchema);

function toEntry(connection: Connection, isExport: boolean): JsonObject {
  const { fields } = connection;
  return { ...connectionInput(connection), ...LOGIN_TYPES[fields.type].describeStored?.(fields, isExport) };
}

async function readShared({ context: { db }, pruned }: Planning): NonNullable<Planning['sharedConnections']> {
  const rows = await db
    .selectFrom('connections')
    .select(['id', 'is_default', 'create_time'])
    .where('organization_id', 'is', null)
    .execute();
  return new Map(rows.filter(({ id }) => !pruned.get('connections')?.has(id)).map((row) => [row.id, row]));
}

/**
 * If an entry omits `default`, the oldest connection without an organization is the default, in any order of the file.
 * An existing connection never becomes a default this way, because that would open resources to its users.
 */
async function isDefaultByAge(
  planning: Planning,
  id: string,
  draft: Draft,
  before: Connection | undefined,
): Promise<boolean> {
  if (draft.organization_id || before?.isDefault === false) return false;
  const listed = [...(planning.entries.get('connections')?.values() ?? [])];
  const isExplicitDefault = ({ input }: Entry): boolean =>
    input.type === draft.type && flag.safeParse(input.default).data === true;
  planning.sharedConnections ??= readShared(planning);
  const shared = await planning.sharedConnections;
  if (!before && (shared.size || listed.find(({ input }) => !input.organization_id)?.id !== id)) return false;
  if (LOGIN_TYPES[draft.type].onlyOne && listed.some(isExplicitDefault)) return false;
  if (!before) return true;
  // If one file created several connections in the same millisecond, the file's order decides which is the oldest.
  const first = listed.find((entry) => {
    const other = shared.get(entry.id);
    return (entry.input.default ?? '') === '' && other?.is_default && other.create_time === before.createTime;
  });
  return first?.id === id && ![...shared.values()].some(({ create_time }) => create_time < before.createTime);
}

function patchOf(current: JsonObject, wanted: JsonObject, draft: JsonObject, isNewSecret: boolean): JsonObject {
  const patch = patchBetween(current, wanted);
  const { idp_metadata_xml, client_secret, token_endpoint_auth_method } = draft;
  if (patch.idp_metadata_xml) patch.idp_metadata_xml = idp_metadata_xml;
  if (!client_secret || !(isNewSecret || [...SECRET_RECEIVERS, 'revocation_url'].some((name) => name in patch)))
    return patch;
  return { ...patch, client_secret, ...(token_endpoint_auth_method ? { token_endpoint_auth_method } : {}) };
}

/**
 * A file is applied many times, so `same_provider: true` in a file would also confirm every later change.
 * In a file, the field must name the value being replaced: the provider's address, or else the source of subjects.
 */
function withConfirmation(patch: JsonObject, { fields }: Connection, given: unknown): JsonObject {
  const { provider } = LOGIN_TYPES[fields.type];
  const replaced =
    (provider?.fields.some((name) => name in patch) ? provider.address(fields) : subjectSourceOf(fields)) ?? 'sub';
  if (flag.safeParse(given).data)
    throw invalid('same_provider', `must, in a file, name what this change replaces: ${JSON.stringify(replaced)}`);
  return { ...patch, same_provider: given === replaced };
}

export const connectionSection: ConfigSection<Connection> = {
  export: async (_, connections) => connections.map((connection) => withoutDefaults(toEntry(connection, true))),

  async compare(planning, { id, input: { same_provider, ...input } }, before) {
    const draft = parseConnection(input);
    const isDefault = draft.default ?? (await isDefaultByAge(planning, id, draft, before));
    const filled = await LOGIN_TYPES[draft.type].describeDraft?.(
      draft,
      before?.fields.type === draft.type ? before.fields : undefined,
    );
    const { client_secret: secret, ...wanted }: JsonObject = {
      ...draft,
      max_grant_age: grantAgeOf(draft),
      ...filled,
      default: isDefault,
    };
    const current = before && toEntry(before, false);
    const fields = current ? changesBetween(current, wanted) : changesBetween({}, withoutDefaults(wanted));
    const storedSecret = before?.sealedSecret ? await secretOf(planning.context.store, before) : '';
    const isNewSecret = typeof secret === 'string' && !sameSecret(secret, storedSecret);
    if (isNewSecret) fields.push({ field: 'client_secret', secret: true });
    if (!fields.length) return undefined;

    const isDemoted = before?.isDefault && !isDefault;
    return {
      fields,
      input: current
        ? withConfirmation(patchOf(current, wanted, draft, isNewSecret), before, same_provider)
        : { ...input, default: isDefault },
      effects: isDemoted ? ['its users lose access to resources that name no connection'] : [],
      runsFirst: isDemoted,
    };
  },
};
