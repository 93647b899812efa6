import { digestOf, excerpt, Failure, newOrderedId } from '../../../core/index.js';
import type { Client } from '../../../modules/clients/clients.js';
import { NO_REDIRECT } from '../../../modules/clients/redirect-uris.js';
import { type Connection, issuerKey } from '../../../modules/connections/connections.js';
import { recordConsent } from '../../../modules/consents/consents.js';
import { findOrganization, type Organization } from '../../../modules/organizations/organizations.js';
import { uriKey, urisOf } from '../../../modules/resources/resource-uris.js';
import type { Resource } from '../../../modules/resources/resources.js';
import { withOverrides } from '../../../modules/users/identity.js';
import { recordLogin } from '../../../modules/users/logins.js';
import { uncached } from '../../../platform/cache.js';
import { isPostgres } from '../../../platform/database/dialect.js';
import { type Db, isForeignKeyViolation } from '../../../platform/database/index.js';
import { addToTrace, traceOf } from '../../../platform/events/trace.js';
import type { AccessTokenClaims } from '../../../sdk/verify.js';
import { checkAcceptsDocuments, checkAccess, enabled } from '../../access/access.js';
import { askLoginHook } from '../../access/login-hook.js';
import { scopeLimits } from '../../access/scope-limits.js';
import { userClaims } from '../../tokens/claims.js';
import {
  type ActiveGrant,
  assertGrantActive,
  createGrant,
  grantIdOf,
  loadGrant,
  relatedIdsOf,
} from '../../tokens/grants.js';
import { hasLiveGrant, isFirstUse } from '../../tokens/proofs.js';
import { assertedIdentity } from '../id-jag/asserted-identity.js';
import { type Assertion, invalidAssertion, readAssertion, usableUntil, verifyAssertion } from '../id-jag/assertion.js';
import { keysOf, providerOf } from '../id-jag/provider.js';
import type { Issuer } from '../issuers.js';
import type { OAuthServices } from '../services.js';
import { JWT_BEARER } from '../supported.js';
import { isDocumentId } from '../tolerance/document.js';
import { scopesAsserted } from '../tolerance/scopes.js';
import { checkTarget } from '../tolerance/target.js';
import type { GrantType, Issued, TokenRequest } from './grant-type.js';

// MCP's enterprise-managed authorization: an organization's provider, not the user, authorizes a client.

interface VerifiedAssertion {
  assertion: Assertion;
  connection: Connection<'oidc'>;
  organization: Organization;
}

function assertionsDisabled({ resource }: Issuer): Failure {
  return new Failure('assertions_disabled', 'this issuer does not serve the jwt-bearer grant', {
    hint: resource
      ? `to let organizations' providers authorize clients, run: postern resources update ${resource.id} --id-jag`
      : "the client must use the resource's own issuer, which is in the MCP server's authorization_servers",
  });
}

function resourceOf(issuer: Issuer): Resource {
  if (issuer.resource) return issuer.resource;
  throw assertionsDisabled(issuer);
}

/** Checks that the assertion is meant for this issuer, resource, client and organization. */
function checkClaims(base: string, url: string, resource: Resource, client: Client, verified: VerifiedAssertion): void {
  const { aud, client_id, resource: targets, aud_tenant } = verified.assertion;
  if (aud.length > 1 || aud[0] !== url) {
    throw invalidAssertion(
      `has the aud ${excerpt(aud.join(', '))}, and must have only ${url}`,
      "set that as this application's audience at the provider",
    );
  }
  if (client_id !== client.id) {
    throw invalidAssertion(
      `is for the client ${excerpt(client_id)}, and another sent it`,
      `at the provider, set the client's id at this server to ${client.id}`,
    );
  }
  const uris = urisOf(base, resource.fields);
  if (targets && !targets.some((target) => [resource.id, ...uris.map(uriKey)].includes(uriKey(target)))) {
    throw invalidAssertion(
      `is for another resource, ${excerpt(targets.join(', '))}`,
      `registered ${uris.join(' or ') || 'no URL'} | correct it at the provider, or give the resource that --url or --alias`,
    );
  }
  const { id, externalId } = verified.organization;
  if (aud_tenant !== undefined && aud_tenant !== id && aud_tenant !== externalId) {
    throw invalidAssertion(
      `is for the organization ${excerpt(aud_tenant)}, and is from another's provider`,
      `its aud_tenant must be ${id}, or that organization's external_id`,
    );
  }
}

/** Returns the thumbprint of the DPoP key to bind the token to, if there is one. */
async function checkPossession(
  { verifyDpop }: TokenRequest,
  { fields }: Resource,
  { cnf }: Assertion,
): Promise<string | undefined> {
  const jkt = cnf || fields.enable_dpop ? await verifyDpop() : undefined;
  if (cnf && cnf.jkt !== jkt) throw invalidAssertion('is bound to a key; send a DPoP proof that is signed with it');
  return fields.enable_dpop ? jkt : undefined;
}

/** The draft lets a client send an assertion again while it is valid. That must not undo a revocation. */
async function recordUse(trx: Db, assertion: Assertion, grantId: string): Promise<void> {
  const id = digestOf(issuerKey(assertion.iss), assertion.tenant, assertion.jti);
  if ((await isFirstUse(trx, id, usableUntil(assertion), grantId)) || (await hasLiveGrant(trx, id))) return;
  throw new Failure(
    'assertion_reused',
    'the access that this assertion gave was revoked; get a new one from the provider',
  );
}

/** The draft allows only confidential clients. With a public client, anyone who saw the assertion could redeem it. */
function checkAuthenticated({ hasProof }: TokenRequest): void {
  if (hasProof) return;
  throw new Failure(
    'invalid_client',
    'a client must authenticate to send an assertion; a public client must use the authorization code flow',
    {
      status: 400,
      error: 'unauthorized_client',
      hint: 'have its metadata document name private_key_jwt, or make a client that has a secret: postern clients create',
    },
  );
}

/** A failure of the login hook says nothing against the assertion, so the client is told to retry. */
function asTemporary(error: unknown): never {
  const isTemporary = error instanceof Failure && error.reason === 'login_hook_failed';
  throw isTemporary ? error.with({ status: 503, headers: { 'Retry-After': '5' } }) : error;
}

async function makeGrant(
  services: OAuthServices,
  { issuer, params, trace }: TokenRequest,
  parties: { resourceId: string; clientId: string },
  { assertion, connection, organization }: VerifiedAssertion,
): Promise<{ activeGrant: ActiveGrant; claims: AccessTokenClaims }> {
  const { base, store, activity } = services;
  const { known, stored, granted } = await assertedIdentity(store.db, connection, assertion.claims);
  const flowId = newOrderedId('flw');
  addToTrace(trace, { userId: known?.id, flowId });
  const asserted = { sub: stored.sub, profile: granted, organization: { externalId: organization.externalId } };
  const login = { resource: resourceOf(issuer), clientId: parties.clientId, connection, identity: asserted };
  const overrides = await askLoginHook(services, trace, login).catch(asTemporary);
  return store.db.transaction().execute(async (trx) => {
    // Deleting an organization locks the organization first and its users later. The opposite order would deadlock.
    if (isPostgres(trx))
      await trx.selectFrom('organizations').select('id').where('id', '=', organization.id).forKeyShare().execute();
    await recordUse(trx, assertion, grantIdOf(flowId));
    const { user, subs } = await recordLogin(trx, activity, trace, {
      connection,
      resourceId: parties.resourceId,
      identity: stored,
      hookSub: overrides?.sub,
    });
    const identity = { ...withOverrides(asserted, overrides), ...subs };
    const subject = { ...parties, userId: user.id, organizationId: organization.id, redirectUri: NO_REDIRECT };
    const access = await checkAccess(uncached(trx), subject, user, granted);
    const askedScopes = scopesAsserted(access.resource, assertion.scope, params.all('scope').join(' '));
    const scopes = scopeLimits(access, identity).apply(askedScopes);
    const terms = { ...subject, connectionId: connection.id, identity, scopes, askedScopes, openidScopes: [] };
    const consentId = await recordConsent(trx, subject, terms);
    // The first grant must outlast the assertion, or its expiry would look like a revocation.
    const secondsUsable = Math.ceil((usableUntil(assertion) - Date.now()) / 1000);
    const tokenLifetime = Math.max(access.resource.fields.access_token_expiry, secondsUsable);
    const origin = { flowId, consentId, issuer: issuer.key, tokenLifetime };
    const grantId = await createGrant(trx, origin, { ...terms, isConfidential: true });
    const activeGrant = await assertGrantActive(uncached(trx), await loadGrant(trx, grantId));
    return { activeGrant, claims: userClaims(base, activeGrant, scopes) };
  });
}

/** The client has authenticated. It gets no refresh token, so it must ask the identity provider again each time. */
async function redeemAssertion(services: OAuthServices, request: TokenRequest): Promise<Issued> {
  const { base, store, providerKeys } = services;
  const { issuer, client, params, trace } = request;
  const resource = resourceOf(issuer);
  checkAuthenticated(request);
  await checkTarget(store.db, base, resource, params.all('resource'));
  const assertion = readAssertion(params.get('assertion'));
  const connection = await providerOf(store.db, resource, assertion);
  addToTrace(trace, { connectionId: connection.id, organizationId: connection.organizationId });
  await verifyAssertion(assertion, await keysOf(providerKeys, connection, assertion));

  const verified = {
    assertion,
    connection,
    organization: enabled('organization', await findOrganization(store.db, connection.organizationId ?? '')),
  };
  checkClaims(base, issuer.url, resource, client, verified);
  const jkt = await checkPossession(request, resource, assertion);
  const parties = { resourceId: resource.id, clientId: client.id };
  const { activeGrant, claims } = await makeGrant(services, request, parties, verified).catch((error: unknown) => {
    throw isForeignKeyViolation(error) ? invalidAssertion('is for something that has just been deleted') : error;
  });
  addToTrace(trace, relatedIdsOf(activeGrant.grant));
  if (jkt) claims.cnf = { jkt };
  return { claims, members: { resource: claims.aud[0] } };
}

export const jwtBearer: GrantType = {
  name: JWT_BEARER,
  event: 'token.assertion',
  isAllowedFor: ({ kind }) => kind !== 'embedded',
  optIn: { isOnAt: ({ resource }) => resource?.fields.enable_id_jag === true, refusal: assertionsDisabled },
  issue: redeemAssertion,

  async findNewClient({ limits, documents }, ctx, issuer, id) {
    if (!isDocumentId(id)) return undefined;
    checkAcceptsDocuments(resourceOf(issuer));
    // A new client costs a fetch and a row, just as its first authorization request would.
    await limits.count(ctx, 'authorization requests');
    return documents.current(traceOf(ctx), id, undefined);
  },
};
