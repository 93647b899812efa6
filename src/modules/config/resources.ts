import { isDeepStrictEqual } from 'node:util';
import { invalid, parse } from '../../core/fields.js';
import { clientsOf, consentsOf } from '../../management/dependents.js';
import { isJsonObject, type JsonObject } from '../../platform/http/input.js';
import { policyEffects, policyWarnings } from '../clients/policy-entries.js';
import { serves } from '../connections/serving.js';
import { type GatewayDraft, gatewayPatchSchema, storesDownstreamTokens, unsealHeaders } from '../resources/gateways.js';
import { uriKey, uriOf, urisOf } from '../resources/resource-uris.js';
import { newResourceSchema, type Resource, type ResourceFields, scopeNames } from '../resources/resources.js';
import {
  deleteResource,
  prepareResource,
  prepareResourceUpdate,
  releaseUris,
  settleResource,
} from '../resources/save.js';
import { sharedScopeWarnings } from '../resources/shared-scopes.js';
import { isRedacted, unsealUrl } from '../resources/upstream-urls.js';
import { changesBetween, dropped, patchBetween, withoutDefaultsOf } from './difference.js';
import { disabling, type Kind, type Planning } from './kind.js';

const brief = withoutDefaultsOf(newResourceSchema);
const briefGateway = withoutDefaultsOf(gatewayPatchSchema);

function described(fields: ResourceFields, disabled: boolean): JsonObject {
  const { scopes, gateway } = fields;
  const names = gateway?.upstream_header_names;
  return {
    ...fields,
    scopes: scopes.map((scope) => (scope.description ? scope : scope.name)),
    gateway: gateway && { ...gateway, upstream_header_names: names?.length ? names.toSorted() : undefined },
    disabled,
  };
}

function briefly({ gateway, ...rest }: JsonObject): JsonObject {
  return brief({ ...rest, gateway: isJsonObject(gateway) ? briefGateway(gateway) : undefined });
}

/** Headers that the file leaves out are kept, as any secret is. It may name them, to make sure that they are there. */
function checkKeptHeaders({ warnings }: Planning, id: string, draft: GatewayDraft, before: Resource | undefined): void {
  const [kept, named] = [before?.fields.gateway?.upstream_header_names ?? [], draft.upstream_header_names ?? []];
  const [missing, unnamed] = [dropped(named, kept).join(', '), dropped(kept, named).join(', ')];
  if (missing) {
    throw invalid(`gateway.upstream_header_names has ${missing}, whose value is not stored; give upstream_headers`);
  }
  if (unnamed) {
    warnings.push(
      `the resource ${id} keeps the upstream header ${unnamed}, which the file leaves out; list it in upstream_header_names, or remove it with upstream_headers: {}`,
    );
  }
}

/** A plan compares redacted URLs, and so does not see this change by itself. */
async function changesOnlyQuery(
  { store }: Planning,
  before: Resource,
  after: ResourceFields,
  url: string,
): Promise<boolean> {
  const shown = before.fields.gateway?.upstream_url;
  if (!shown || !before.sealedQuery || shown !== after.gateway?.upstream_url || isRedacted(url)) return false;
  return url !== (await unsealUrl(store, before, shown));
}

function effectsOf({ base, stored }: Planning, before: ResourceFields, after: ResourceFields): string[] {
  const ids = after.connection_ids;
  const shutOut = isDeepStrictEqual(before.connection_ids, ids)
    ? []
    : [...stored.connections.values()].filter((each) => serves(before.connection_ids, each) && !serves(ids, each));
  const lostScopes = dropped(scopeNames(before), scopeNames(after));
  const lostOrigins = dropped(before.gateway?.embed_origins ?? [], after.gateway?.embed_origins ?? []);
  const uri = uriOf(base, before);
  return [
    ...shutOut.map(({ id }) => `users of the connection ${id} lose access to it`),
    ...policyEffects(before.client_policy, after.client_policy),
    lostScopes.length > 0 && `grants and clients no longer get ${lostScopes.join(', ')}`,
    lostOrigins.length > 0 && 'every grant made through embed.js is revoked',
    uri !== undefined && uri !== uriOf(base, after) && `new tokens are no longer for ${uri}`,
    storesDownstreamTokens(before) &&
      !storesDownstreamTokens(after) &&
      "its users' tokens are revoked at their provider",
    !storesDownstreamTokens(before) && storesDownstreamTokens(after) && 'its users must sign in again',
  ].filter((effect) => effect !== false);
}

export const resources: Kind<Resource> = {
  noun: 'resource',
  exported: ({ fields, disabled }) => briefly(described(fields, disabled)),
  involved: ({ id }) => ({ resourceId: id }),

  async plan(planning, { id, input }, before) {
    const { base, store } = planning;
    const { id: _, disabled, ...draft } = parse(newResourceSchema, input);
    // The slug was made from the name, but a new name must not move the URL that clients know.
    if (draft.gateway) draft.gateway.slug ??= before?.fields.gateway?.slug;
    const headers = draft.gateway?.upstream_headers;
    if (draft.gateway && !headers) checkKeptHeaders(planning, id, draft.gateway, before);
    const settled = settleResource(base, draft, { before: before?.fields.gateway, keepsHeaders: !headers });

    const [current, wanted] = [before && described(before.fields, before.disabled), described(settled, disabled)];
    const fields = current ? changesBetween(current, wanted) : changesBetween({}, briefly(wanted));
    if (headers && !isDeepStrictEqual({ ...headers }, await unsealHeaders(store, id, before?.sealedHeaders)))
      fields.push({ field: 'gateway.upstream_headers', secret: true });
    const url = draft.gateway?.upstream_url;
    if (url && before && (await changesOnlyQuery(planning, before, settled, url)))
      fields.push({ field: 'gateway.upstream_url', secret: true });
    if (!fields.length) return undefined;

    planning.warnings.push(...policyWarnings(settled.client_policy));
    planning.resources.set(id, settled);
    const namesOf = (each?: ResourceFields): string[] => (each ? [id, ...urisOf(base, each)].map(uriKey) : []);
    for (const name of dropped(namesOf(settled), namesOf(before?.fields))) planning.claimed.set(name, id);
    const gateway = settled.gateway
      ? { ...settled.gateway, upstream_url: url, ...(headers && { upstream_headers: headers }) }
      : null;
    const write = current
      ? await prepareResourceUpdate(base, store, id, { ...patchBetween(current, wanted), gateway })
      : await prepareResource(base, store, input);
    return {
      fields,
      effects: [...disabling(before, disabled), ...(before ? effectsOf(planning, before.fields, settled) : [])],
      involved: { resourceId: id },
      release: before && ((trx) => releaseUris(trx, id)),
      write: (trx) => write(trx).then(() => () => sharedScopeWarnings(trx, { resource_id: id })),
    };
  },

  async remove(trx, { id }) {
    const [client, consent] = [await clientsOf(trx, 'resource_id', id), await consentsOf(trx, 'resource_id', id)];
    await deleteResource(trx, id);
    return { client, consent };
  },
};
