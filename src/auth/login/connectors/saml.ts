import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { Failure } from '../../../core/failure.js';
import { found } from '../../../management/rows.js';
import {
  type Connection,
  callbackUrl,
  connectionUrl,
  findConnection,
  isOfType,
} from '../../../modules/connections/connections.js';
import { storeIdp } from '../../../modules/connections/manage.js';
import type { Store } from '../../../platform/database/store.js';
import { traceOf, traceStep } from '../../../platform/events/trace.js';
import { redirect } from '../../../platform/http/headers.js';
import { type JsonObject, readForm } from '../../../platform/http/input.js';
import { rendersPages } from '../../../platform/pages/pages.js';
import { MAX_BYTES } from '../../../platform/providers/requests.js';
import {
  type SamlRequest,
  type ServiceProvider,
  samlLogin,
  serviceProviderMetadata,
} from '../../../platform/providers/saml.js';
import { fetchIdpMetadata, type Idp } from '../../../platform/providers/saml-metadata.js';
import { BAD_SIGNATURE, samlClaims } from '../../../platform/providers/saml-response.js';
import { flowOfState } from '../flow-checks.js';
import { type Flow, flowSecret, providerState } from '../flows.js';
import { takePostedAnswer } from '../provider-answers.js';
import type { LoginServices } from '../services.js';
import { startAttempt } from '../transitions.js';
import type { Connector } from './connector.js';

const METADATA_LIFETIME = 3_600_000;
/** Anyone can post a badly signed response, and each would otherwise be a request to the provider. */
const MIN_FETCH_INTERVAL = 10_000;

function serviceProvider(base: string, id: string): ServiceProvider {
  return { entityId: connectionUrl(base, id, 'metadata'), acsUrl: callbackUrl(base, id, 'saml') };
}

function requestOf(store: Store, flow: Flow): SamlRequest {
  // An XML id must not begin with a digit.
  return { id: `_${flowSecret(store, flow, 'request')}`, relayState: providerState(store, flow) };
}

/** The provider's metadata, fetched again if it is older than `maxAge`. The stored copy stands in if that fails. */
async function currentIdp(
  { store, activity }: LoginServices,
  ctx: Context,
  connection: Connection<'saml'>,
  maxAge: number,
): Promise<Idp> {
  const { idp: stored, idp_metadata_url: url } = connection.fields;
  if (!url || Date.now() < stored.fetchTime + maxAge) return stored;
  let idp: Idp = stored;
  try {
    const fetched = await fetchIdpMetadata(url);
    if (fetched.entityId !== stored.entityId) throw new Error('now describes another provider');
    idp = fetched;
  } catch (error) {
    const failure = new Failure('provider_unavailable', `idp_metadata_url was not used: ${(error as Error).message}`, {
      hint: "the stored copy stands in, and will lack any new certificate; correct the URL, or save the connection's metadata again",
    });
    activity.failed(traceOf(ctx), 'connection.fetch', failure);
  }
  await storeIdp(store.db, connection, { ...idp, fetchTime: Date.now() });
  return idp;
}

async function verifiedClaims(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  connection: Connection<'saml'>,
  SAMLResponse: string,
): Promise<JsonObject> {
  const job = {
    sp: serviceProvider(services.base, connection.id),
    request: requestOf(services.store, flow),
    SAMLResponse,
  };
  const check = (idp: Idp): Promise<JsonObject> => samlClaims(services.samlThreads, { ...job, idp });
  return check(connection.fields.idp).catch(async (error: unknown) => {
    if (!(error instanceof Failure && error.message.includes(BAD_SIGNATURE))) throw error;
    // The provider may have rolled over to a certificate that our copy lacks.
    const idp = await currentIdp(services, ctx, connection, MIN_FETCH_INTERVAL);
    if (idp === connection.fields.idp) throw error;
    return check(idp);
  });
}

async function consume(services: LoginServices, ctx: RouterContext): Promise<void> {
  traceStep(ctx, 'login.callback');
  const form = await readForm(ctx, MAX_BYTES);
  const unsolicited = new Failure('invalid_state', 'this SAML response answers no sign-in that began here', {
    hint: "sign-in must begin at the client: one from the provider's portal is refused, and RelayState must come back unchanged",
  });
  const found = await flowOfState(services, ctx, ctx.params.connection ?? '', form.get('RelayState'), unsolicited);
  const response = form.get('SAMLResponse') ?? '';
  await takePostedAnswer(services, ctx, found, {
    types: ['saml'],
    content: response,
    verify: async (flow, connection) => ({ claims: await verifiedClaims(services, ctx, flow, connection, response) }),
  });
}

export const saml: Connector<'saml'> = {
  async redirectToProvider(services, ctx, flow, connection, { switchAccount, prompts, maxAge }) {
    const { base, store, pages } = services;
    const idp = await currentIdp(services, ctx, connection, METADATA_LIFETIME);
    // SAML has only this one way to ask for a recent sign-in, or for another account.
    const forceAuthn = Boolean(switchAccount || prompts?.length || maxAge !== undefined);
    const request = { ...requestOf(store, await startAttempt(store, flow, connection.id)), forceAuthn };
    const { url, fields } = await samlLogin(serviceProvider(base, connection.id), idp, request);
    if (fields) pages.render(ctx, 'post-onward', { name: connection.fields.name, url, fields });
    else redirect(ctx, url);
  },

  addRoutes(services, router) {
    router.post('/sso/v1/connections/:connection/acs', rendersPages, (ctx) => consume(services, ctx));
    router.get('/sso/v1/connections/:connection/metadata', async (ctx) => {
      const id = ctx.params.connection ?? '';
      const connection = await findConnection(services.store.db, id);
      found(isOfType(connection, 'saml') ? connection : undefined, 'SAML connection', id);
      ctx.type = 'application/xml';
      ctx.body = await serviceProviderMetadata(serviceProvider(services.base, id));
    });
  },
};
