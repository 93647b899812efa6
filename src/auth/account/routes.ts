import Router, { type RouterContext } from '@koa/router';
import { type EventType, withParams } from '../../core/index.js';
import { type Client, findClient, isDynamicClient } from '../../modules/clients/clients.js';
import { destinationOf, EMBED_CALLBACK, NO_REDIRECT, redirectKind } from '../../modules/clients/redirect-uris.js';
import { type ConsentOwner, findConsents } from '../../modules/consents/consents.js';
import { findOrganization } from '../../modules/organizations/organizations.js';
import { accountPath, getAddressedResource, type Resource } from '../../modules/resources/resources.js';
import { displayName } from '../../modules/users/identity.js';
import type { ObjectReader } from '../../platform/cache.js';
import { addToTrace, traceOf, traceStep } from '../../platform/events/trace.js';
import { readForm, readQuery, redirect } from '../../platform/http/index.js';
import { pagerOf } from '../../platform/pages/pager.js';
import { pageState, rendersPages } from '../../platform/pages/pages.js';
import { enabled } from '../access/access.js';
import {
  accountCsrfToken,
  accountFlows,
  checkAccountAccess,
  hasSignedOut,
  sessionOfForm,
  setSignedOut,
} from '../login/account-session.js';
import { beginAccountSignIn } from '../login/begin.js';
import { endFlow } from '../login/cookies.js';
import { OPEN_ACCOUNT_AGAIN } from '../login/flow-checks.js';
import { type Flow, idsOfFlow, ignoreAlreadyUsed } from '../login/flows.js';
import { readNotice, sealNotice } from '../login/notices.js';
import type { LoginServices } from '../login/services.js';
import { wantsSwitch } from '../login/sign-in-page.js';
import { type ConnectedApp, disconnectApp, listConnectedApps } from './connected-apps.js';

// The page on which an end user sees and disconnects their connected apps.

const PATH = '/resources/:resource/account';
const MAX_CLIENT_ID_LENGTH = 2000;

type AppNotice = { id: string; name?: string };

/** The pages that embed the gateway share one client, so any of them can use the consent. */
function nameOf({ fields }: Resource, client: Client): string | undefined {
  return client.kind === 'embedded' ? fields.gateway?.embed_origins.map(destinationOf).join(', ') : client.fields.name;
}

function locationLabel(redirectUri: string): string {
  if (redirectUri === EMBED_CALLBACK) return 'Built into that site';
  const isLocal = redirectUri !== NO_REDIRECT && redirectKind(redirectUri) === 'loopback';
  return isLocal ? 'Runs on a computer' : destinationOf(redirectUri);
}

async function appView(objects: ObjectReader, resource: Resource, { client, consents }: ConnectedApp): Promise<object> {
  const ids = new Set(consents.flatMap(({ organizationId }) => organizationId ?? []));
  const organizations = await Promise.all([...ids].map((id) => objects.get(findOrganization, id)));
  const scopes = [...new Set(consents.flatMap((consent) => consent.scopes))].sort();
  const places = consents.map(({ redirectUri }) => locationLabel(redirectUri));
  return {
    id: client.id,
    name: nameOf(resource, client),
    isUnverified: isDynamicClient(client),
    organizations: organizations.flatMap((each) => each?.fields.display_name ?? []).sort(),
    places: [...new Set(places)].sort(),
    scopes: scopes.map((name) => ({
      name,
      description: resource.fields.scopes.find((scope) => scope.name === name)?.description,
    })),
    grantTime: Math.max(...consents.map(({ grantTime }) => grantTime)),
    lastUsedTime: Math.max(...consents.map(({ lastUsedTime = 0 }) => lastUsedTime)),
  };
}

export function accountRoutes(services: LoginServices): Router {
  const { base, store, cache, pages, activity } = services;
  const { db } = store;

  async function loadResource(ctx: RouterContext, step: EventType): Promise<Resource> {
    const id = ctx.params.resource ?? '';
    addToTrace(traceStep(ctx, step), { resourceId: id });
    const resource = await getAddressedResource(db, id);
    // The logo_uri is left out, so that the page loads nothing from another origin.
    pageState(ctx).brand = { name: resource.fields.name };
    pageState(ctx).startAgain = OPEN_ACCOUNT_AGAIN;
    if (ctx.method === 'POST')
      pageState(ctx).returnLink = () => ({ url: accountPath(id), label: 'your connected apps' });
    return enabled('resource', resource);
  }

  const pageUrl = ({ id }: Resource): string => base + accountPath(id);

  async function holderOf(ctx: RouterContext, flow: Flow): Promise<ConsentOwner> {
    addToTrace(traceOf(ctx), idsOfFlow(flow));
    const { user, resource } = await checkAccountAccess(store, ctx, flow);
    return { userId: user.id, resourceId: resource.id };
  }

  function show(ctx: RouterContext, resource: Resource, flow: Flow, data: object): void {
    const home = accountPath(resource.id);
    const { profile = {}, externalSub } = flow.signIn.identity ?? {};
    const user = { name: displayName(profile), email: profile.email ?? profile.preferred_username ?? externalSub };
    pages.render(ctx, 'account', { home, user, csrfToken: accountCsrfToken(store, flow), ...data });
  }

  /** The app that has just been disconnected, unless the user has connected it again. */
  async function disconnectedApp(ctx: RouterContext, holder: ConsentOwner): Promise<AppNotice | undefined> {
    const app = await readNotice<AppNotice>(store, ctx, holder.userId);
    return app && !(await findConsents(db, holder, [app.id])).length ? app : undefined;
  }

  return new Router({ sensitive: true })
    .get(PATH, rendersPages, async (ctx) => {
      const resource = await loadResource(ctx, 'account.open');
      const [flow] = await accountFlows(store, ctx, resource.id);
      const query = readQuery(ctx);
      const clientId = query.get('disconnect')?.slice(0, MAX_CLIENT_ID_LENGTH).toWellFormed();
      if (!flow && hasSignedOut(ctx) && !wantsSwitch(ctx))
        return pages.render(ctx, 'account', {
          signInUrl: withParams(pageUrl(resource), { switch: '1', disconnect: clientId }),
        });
      if (!flow) return beginAccountSignIn(services, ctx, resource, clientId);
      const holder = await holderOf(ctx, flow);
      if (hasSignedOut(ctx)) setSignedOut(ctx, resource.id, false);

      const [client, consents] = clientId
        ? [await findClient(db, clientId), await findConsents(db, holder, [clientId])]
        : [];
      if (client && consents?.length) {
        const { access_token_expiry, gateway } = resource.fields;
        const app: AppNotice = { id: client.id, name: nameOf(resource, client) };
        return show(ctx, resource, flow, {
          leaving: await appView(cache, resource, { client, consents }),
          // The form carries the notice, so that a second click, which finds nothing to disconnect, shows it too.
          notice: await sealNotice(store, holder.userId, app),
          lag: gateway ? 0 : access_token_expiry,
        });
      }
      const page = await listConnectedApps(db, holder, { page_size: 20, page_token: query.get('page') });
      const apps = await Promise.all(page.items.map((app) => appView(cache, resource, app)));
      show(ctx, resource, flow, {
        apps,
        pager: { ...pagerOf(ctx, page), total: page.totalSize },
        disconnected: await disconnectedApp(ctx, holder),
      });
    })

    .post(`${PATH}/disconnect`, rendersPages, async (ctx) => {
      const form = await readForm(ctx);
      const resource = await loadResource(ctx, 'consent.delete');
      const flows = await accountFlows(store, ctx, resource.id);
      const clientId = form.get('client_id')?.slice(0, MAX_CLIENT_ID_LENGTH).toWellFormed() ?? '';
      // The session has expired. The user signs in and is then asked to confirm again.
      if (!flows.length) return redirect(ctx, withParams(pageUrl(resource), { disconnect: clientId }));
      const holder = await holderOf(ctx, sessionOfForm(store, flows, form.get('csrf_token')));
      // Not recorded as a management change, because users could then push real changes out of the event log.
      await db.transaction().execute(async (trx) => {
        if (!(await disconnectApp(trx, holder, clientId))) return;
        const trace = addToTrace(traceOf(ctx), { clientId });
        await activity.changed(trx, trace, 'consent.delete', 'the user disconnected the client');
      });
      redirect(ctx, withParams(pageUrl(resource), { notice: form.get('notice') }));
    })

    .post(`${PATH}/sign-out`, rendersPages, async (ctx) => {
      const form = await readForm(ctx);
      const resource = await loadResource(ctx, 'account.close');
      const flows = await accountFlows(store, ctx, resource.id);
      if (flows.length) sessionOfForm(store, flows, form.get('csrf_token'));
      // A second click may have ended these flows already.
      for (const flow of flows) await endFlow(store, ctx, flow).catch(ignoreAlreadyUsed);
      setSignedOut(ctx, resource.id, true);
      redirect(ctx, pageUrl(resource));
    });
}
