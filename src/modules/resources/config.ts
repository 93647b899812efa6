import { isDeepStrictEqual } from 'node:util';
import { invalid, isJsonObject, type JsonObject } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { parse } from '../../core/validation.js';
import type { ConfigSection, Planning } from '../../management/config-section.js';
import { changesBetween, patchBetween, withoutDefaultsOf } from '../../management/difference.js';
import { newResourceSchema } from './fields.js';
import { type GatewayDraft, gatewayPatchSchema } from './gateway-fields.js';
import { unsealHeaders, upstreamQuery } from './gateways.js';
import { uriKey, urisOf } from './resource-uris.js';
import { type Resource, type ResourceFields, readResource, scopeNames } from './resources.js';
import { releaseUris, toResourceFields } from './save.js';

declare module '../../management/config-section.js' {
  interface Planning {
    /** Resources' fields by id, as they will be after the file is applied. */
    resources?: Map<string, ResourceFields | undefined>;
    /** Maps each id and URI that this file newly gives to a resource, by `uriKey`, to the resource's id. */
    claimedNames?: Map<string, string>;
  }
}

const withoutDefaults = withoutDefaultsOf(newResourceSchema);
const gatewayWithoutDefaults = withoutDefaultsOf(gatewayPatchSchema);

function toEntry(fields: ResourceFields, disabled: boolean): JsonObject {
  const { scopes, gateway } = fields;
  const names = gateway?.upstream_header_names;
  return {
    ...fields,
    scopes: scopes.map((scope) => (scope.description || scope.required ? scope : scope.name)),
    gateway: gateway && { ...gateway, upstream_header_names: names?.length ? names.toSorted() : undefined },
    disabled,
  };
}

function toShortEntry({ gateway, ...rest }: JsonObject): JsonObject {
  return withoutDefaults({ ...rest, gateway: isJsonObject(gateway) ? gatewayWithoutDefaults(gateway) : undefined });
}

/** Like any secret, headers that the file omits are kept. The file may list their names to assert that they are stored. */
function checkKeptHeaders({ warnings }: Planning, id: string, draft: GatewayDraft, before: Resource | undefined): void {
  const [kept, named] = [before?.fields.gateway?.upstream_header_names ?? [], draft.upstream_header_names ?? []];
  const [missing, unnamed] = [without(named, kept).join(', '), without(kept, named).join(', ')];
  if (missing) {
    throw invalid('gateway.upstream_header_names', `has ${missing}, whose value is not stored; give upstream_headers`);
  }
  if (unnamed) {
    warnings.push(
      `the resource ${id} keeps the upstream header ${unnamed}, which the file leaves out; list it in upstream_header_names, or remove it with upstream_headers: {}`,
    );
  }
}

export const resourceSection: ConfigSection<Resource> = {
  async export({ db }, resources, warnings) {
    const named = [...new Set(resources.flatMap(({ fields }) => fields.connection_ids))];
    const rows = named.length ? await db.selectFrom('connections').select('id').where('id', 'in', named).execute() : [];
    const existing = rows.map(({ id }) => id);
    for (const { id, fields } of resources)
      for (const each of without(fields.connection_ids, existing))
        warnings.push(`the resource ${id} names the deleted connection ${each}, which another server will refuse`);
    return resources.map(({ fields, disabled }) => toShortEntry(toEntry(fields, disabled)));
  },

  async compare(planning, { id, input }, before) {
    const { base, store } = planning.context;
    const { id: _, disabled, ...draft } = parse(newResourceSchema, input);
    // The slug was derived from the name, but renaming must not change the URL that clients use.
    if (draft.gateway) draft.gateway.slug ??= before?.fields.gateway?.slug;
    const headers = draft.gateway?.upstream_headers;
    if (draft.gateway && !headers) checkKeptHeaders(planning, id, draft.gateway, before);
    const resourceFields = toResourceFields(base, draft, { before: before?.fields.gateway, keepsHeaders: !headers });

    const [current, wanted] = [before && toEntry(before.fields, before.disabled), toEntry(resourceFields, disabled)];
    const fields = current ? changesBetween(current, wanted) : changesBetween({}, toShortEntry(wanted));
    if (headers && !isDeepStrictEqual({ ...headers }, await unsealHeaders(store, id, before?.sealedHeaders)))
      fields.push({ field: 'gateway.upstream_headers', secret: true });
    const url = draft.gateway?.upstream_url;
    if (url && before && (await upstreamQuery.hasChanged(store, before, before.fields.gateway?.upstream_url, url)))
      fields.push({ field: 'gateway.upstream_url', secret: true });
    if (!fields.length) return undefined;

    planning.resources = (planning.resources ?? new Map()).set(id, resourceFields);
    planning.claimedNames ??= new Map();
    const namesOf = (each?: ResourceFields): string[] => (each ? [id, ...urisOf(base, each)].map(uriKey) : []);
    for (const name of without(namesOf(resourceFields), namesOf(before?.fields))) planning.claimedNames.set(name, id);
    const gateway = resourceFields.gateway
      ? { ...resourceFields.gateway, upstream_url: url, ...(headers && { upstream_headers: headers }) }
      : null;
    const lostScopes = before ? without(scopeNames(before.fields), scopeNames(resourceFields)) : [];
    return {
      fields,
      effects: lostScopes.length ? [`grants and clients no longer get ${lostScopes.join(', ')}`] : [],
      input: current ? { ...patchBetween(current, wanted), gateway } : input,
      release: before && (({ db }) => releaseUris(db, id)),
    };
  },

  async warnings({ context, entries, pruned }) {
    const gone = pruned.get('connections');
    const rows = gone?.size ? await context.db.selectFrom('resources').selectAll().execute() : [];
    return rows.map(readResource).flatMap(({ id, fields: { connection_ids: ids } }) => {
      const lost = ids.filter((each) => gone?.has(each));
      if (!lost.length || entries.get('resources')?.has(id) || pruned.get('resources')?.has(id)) return [];
      const rest = lost.length === ids.length ? ', and is left with no way to sign in' : '';
      return `the resource ${id} loses the connection ${lost.join(', ')}${rest}; change its connection_ids`;
    });
  },
};
