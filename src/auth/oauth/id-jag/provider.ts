import type { JWK } from 'jose';
import { excerpt, Failure, shellWord } from '../../../core/index.js';
import { usablePublicKeys } from '../../../modules/clients/public-keys.js';
import { type Connection, connectionsAt } from '../../../modules/connections/connections.js';
import { serves } from '../../../modules/connections/serving.js';
import type { Resource } from '../../../modules/resources/resources.js';
import type { Db } from '../../../platform/database/index.js';
import { jsonOf } from '../../../platform/http/index.js';
import type { KeyCache } from '../../../platform/outbound/key-cache.js';
import { discover } from '../../../platform/providers/discovery.js';
import { isMicrosoft } from '../../../platform/providers/presets.js';
import { fetchDocument } from '../../../platform/providers/requests.js';
import { maySignFor } from '../../../platform/providers/signatures.js';
import type { Assertion } from './assertion.js';

// Which organization's provider an assertion claims to be from, and that provider's keys.

type Provider = Connection<'oidc'>;

const idsOf = (connections: Provider[]): string => excerpt(connections.map(({ id }) => id).join(', '));

function tenantHint([first, ...others]: Provider[], tenant: string | undefined): string {
  const id = first && !others.length ? first.id : 'ID';
  return tenant === undefined
    ? 'it has no tenant claim, and every connection with its issuer has an id_jag_tenant'
    : `its tenant is ${excerpt(tenant)} | if that is the organization's, run: postern connections update ${id} --id-jag-tenant ${shellWord(excerpt(tenant))}`;
}

/**
 * At a sign-in, the application at the provider determines the user's organization. An assertion names no application,
 * so its issuer and tenant must identify exactly one organization and one connection.
 */
export async function providerOf(db: Db, { id, fields }: Resource, { iss, tenant }: Assertion): Promise<Provider> {
  const unknown = (hint: string): Failure =>
    new Failure('unknown_assertion_issuer', `this resource takes no assertions from ${excerpt(iss)}`, { hint });
  const atIssuer = await connectionsAt(db, iss);
  const ofOrganizations = atIssuer.filter(({ organizationId }) => organizationId);
  if (!ofOrganizations.length) throw unknown(`no organization has an oidc connection whose issuer is ${excerpt(iss)}`);
  const isOfTenant = (each: Provider): boolean => each.fields.id_jag_tenant === tenant;
  if (!ofOrganizations.some(isOfTenant)) throw unknown(tenantHint(ofOrganizations, tenant));
  // A connection without an organization means that outsiders have accounts at this issuer too.
  const own = atIssuer.filter(isOfTenant);
  if (own.some((each) => each.organizationId !== own[0]?.organizationId)) {
    throw unknown(
      `${idsOf(own)} share this issuer, and are not of one organization | have the provider send a tenant claim, and set each organization's as its id_jag_tenant`,
    );
  }

  const serving = own.filter((each) => serves(fields.connection_ids, each));
  const enabled = serving.filter((each) => !each.disabled);
  if (enabled.length > 1)
    throw unknown(`${idsOf(enabled)} have the same issuer, and different users; disable all but one`);
  const [connection = serving[0]] = enabled;
  if (connection) return connection;
  const [unassigned] = own.map((each) => each.id);
  const command = fields.connection_ids.length
    ? `resources update ${id} --connection ${[...fields.connection_ids, unassigned].join()}`
    : `connections update ${unassigned} --default`;
  throw unknown(`the connection ${unassigned} does not serve ${id} | if it should, run: postern ${command}`);
}

async function fetchKeys(fields: Provider['fields']): Promise<JWK[]> {
  const { issuer, provider } = fields;
  try {
    const server = await discover(fields);
    const set = server.jwks_uri && jsonOf(await fetchDocument(server.jwks_uri));
    const keys = usablePublicKeys(set, 50, (key) => !isMicrosoft(provider) || maySignFor(key, server.issuer));
    if (keys.length) return keys;
    throw new Failure('provider_error', `the jwks_uri of ${issuer} serves no usable public key`, {
      hint: 'an RSA key needs 2048 bits or more',
    });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    // The assertion may be valid, so the client is told to retry.
    throw error.with({ status: 503, error: 'temporarily_unavailable', headers: { 'Retry-After': '5' } });
  }
}

export function keysOf(cache: KeyCache, { fields }: Provider, { kid }: Assertion): Promise<JWK[]> {
  return cache.of(`${fields.provider} ${fields.issuer} ${fields.discovery_url}`, kid, () => fetchKeys(fields));
}
