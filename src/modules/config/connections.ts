import { flag, invalid } from '../../core/fields.js';
import { ofConnection } from '../../management/dependents.js';
import type { JsonObject } from '../../platform/http/input.js';
import { sameSecret } from '../../platform/keyring.js';
import { describeCertificate, type Idp } from '../../platform/providers/saml-metadata.js';
import { writeIdpMetadata } from '../../platform/providers/saml-writing.js';
import { loadIdp, scopesFor } from '../connections/check.js';
import { type Connection, isOfType, secretOf } from '../connections/connections.js';
import {
  deleteConnection,
  grantAgeOf,
  prepareConnection,
  prepareConnectionUpdate,
  providerAddressOf,
  providerOfIdp,
  subjectSourceOf,
} from '../connections/manage.js';
import { connectionSchema, type Draft, parseConnection } from '../connections/schemas.js';
import { connectionWarnings } from '../connections/warnings.js';
import { isDefaultUnasked } from './default-connection.js';
import { changesBetween, patchBetween, withoutDefaultsOf } from './difference.js';
import { disabling, type Kind, Overtaken } from './kind.js';

const brief = withoutDefaultsOf(connectionSchema);

/** Where the secret is sent. A change to one of these takes the secret again. */
const SECRET_TAKERS = ['issuer', 'discovery_url', 'token_url', 'userinfo_url', 'revocation_url'];
const PROVIDER_FIELDS = [
  'issuer',
  'discovery_url',
  'token_url',
  'userinfo_url',
  'idp_metadata_url',
  'idp_metadata_xml',
];

/** Only what was read from metadata is stored, so that is what is compared. */
function summaryOf({ entityId, ssoUrl, binding, certificates, wantsSignedRequests }: Idp): JsonObject {
  return {
    entity_id: entityId,
    sso_url: ssoUrl,
    binding,
    certificates: certificates.map((pem) => describeCertificate(pem).fingerprint),
    wants_signed_requests: wantsSignedRequests,
  };
}

function described(connection: Connection, metadata: (idp: Idp) => unknown): JsonObject {
  const { fields, organizationId, isDefault, disabled } = connection;
  const { idp: _, ...stored } = fields as JsonObject;
  const xml = fields.type === 'saml' && !fields.idp_metadata_url ? metadata(fields.idp) : undefined;
  return { ...stored, organization_id: organizationId, default: isDefault, idp_metadata_xml: xml, disabled };
}

/** With what saving would fill in. What it found out earlier stays, unless the entry says otherwise. */
async function describedDraft(draft: Draft, before: Connection | undefined): Promise<JsonObject> {
  const common = { ...draft, max_grant_age: grantAgeOf(draft) };
  if (draft.type === 'bridge' || draft.type === 'password') return common;
  if (draft.type === 'saml') {
    const earlier = isOfType(before, 'saml') ? before.fields : undefined;
    const isFound = earlier?.provider && earlier.provider === providerOfIdp(earlier.idp);
    const isFetched = draft.idp_metadata_url && !draft.idp_metadata_xml;
    // Given both, or neither, it refuses before it would fetch.
    const xml = isFetched ? undefined : summaryOf(await loadIdp(draft));
    return { ...common, provider: draft.provider ?? (isFound ? earlier.provider : undefined), idp_metadata_xml: xml };
  }
  const found = isOfType(before, 'oidc', 'oauth2') ? before.fields.token_endpoint_auth_method : undefined;
  const method = draft.token_endpoint_auth_method ?? found;
  return { ...common, scopes: scopesFor(draft), token_endpoint_auth_method: method, client_secret: undefined };
}

function patchOf(current: JsonObject, wanted: JsonObject, draft: Draft, isNewSecret: boolean): JsonObject {
  const patch = patchBetween(current, wanted);
  const { idp_metadata_xml, client_secret, token_endpoint_auth_method } = draft as JsonObject;
  if (patch.idp_metadata_xml) patch.idp_metadata_xml = idp_metadata_xml;
  if (!client_secret || !(isNewSecret || SECRET_TAKERS.some((name) => name in patch))) return patch;
  return { ...patch, client_secret, ...(token_endpoint_auth_method ? { token_endpoint_auth_method } : {}) };
}

/**
 * A file stays in use, so `same_provider: true` in it would confirm every later change as well.
 * There, it names what the change replaces: the provider's address, or else the source of its subjects.
 */
function withConfirmation(patch: JsonObject, { fields }: Connection, given: unknown): JsonObject {
  const isMoved = PROVIDER_FIELDS.some((name) => name in patch);
  const replaced = (isMoved ? providerAddressOf(fields) : subjectSourceOf(fields)) ?? 'sub';
  if (flag.safeParse(given).data)
    throw invalid(`same_provider must, in a file, name what this change replaces: ${JSON.stringify(replaced)}`);
  return { ...patch, same_provider: given === replaced };
}

export const connections: Kind<Connection> = {
  noun: 'connection',
  exported: (connection) => brief(described(connection, writeIdpMetadata)),
  involved: ({ id, organizationId }) => ({ connectionId: id, organizationId }),

  async plan(planning, { id, input: { same_provider, ...input } }, before) {
    const { base, store } = planning;
    const { draft } = parseConnection(input);
    const isDefault = draft.default ?? isDefaultUnasked(planning, id, draft, before);
    const wanted = { ...(await describedDraft(draft, before)), default: isDefault };
    const current = before && described(before, summaryOf);
    const fields = current ? changesBetween(current, wanted) : changesBetween({}, brief(wanted));
    const secret = 'client_secret' in draft ? draft.client_secret : undefined;
    const isNewSecret = !!secret && !(before?.sealedSecret && sameSecret(secret, await secretOf(store, before)));
    if (isNewSecret) fields.push({ field: 'client_secret', secret: true });
    if (!fields.length) return undefined;

    const write = current
      ? await prepareConnectionUpdate(
          base,
          store,
          before,
          withConfirmation(patchOf(current, wanted, draft, isNewSecret), before, same_provider),
        )
      : await prepareConnection(base, store, { ...input, default: isDefault });
    const effects = disabling(before, draft.disabled);
    const isDemoted = before?.isDefault && !isDefault;
    if (isDemoted) effects.push('its users lose access to resources that name no connection');
    return {
      fields,
      effects,
      involved: { connectionId: id, organizationId: draft.organization_id },
      isEarly: isDemoted,
      async write(trx) {
        const saved = await write(trx);
        if (!saved) throw new Overtaken();
        effects.push(...(saved.notes ?? []));
        return () => connectionWarnings(trx, saved);
      },
    };
  },

  async remove(trx, { id }) {
    const { users: user, consents: consent } = await ofConnection(trx, id);
    await deleteConnection(trx, id);
    return { user, consent };
  },
};
