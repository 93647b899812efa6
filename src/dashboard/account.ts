import Router, { type RouterContext } from '@koa/router';
import { attempt, involve, traceOf } from '../activity/trace.js';
import { enabled } from '../directory/access.js';
import { findClient, isSelfMade } from '../directory/clients/clients.js';
import { type ConnectedApp, disconnectApp, listConnectedApps } from '../directory/connected-apps.js';
import { consentsAmong, type Holder } from '../directory/consents.js';
import { displayName } from '../directory/identity.js';
import { destinationOf, NO_REDIRECT, redirectKind } from '../directory/redirect-uris.js';
import { accountPath, getAddressedResource, type Resource } from '../directory/resources.js';
import { Failure } from '../http/failure.js';
import { redirect } from '../http/headers.js';
import { readForm, readQuery } from '../http/input.js';
import { forPeople, pageState } from '../http/pages.js';
import { accountFlows, admitToAccount } from '../login/account-session.js';
import { beginAccountSignIn } from '../login/begin.js';
import { endFlow } from '../login/cookies.js';
import { type Flow, flowSecret, involvedInFlow } from '../login/flows.js';
import type { LoginServices } from '../login/services.js';
import { checkCsrfToken } from '../login/visits.js';
import { pagerOf } from './lists.js';

// The page of connected apps, which is a user's and not an operator's.

const PATH = '/resources/:resource/account';

function appView({ fields }: Resource, { client, consents }: ConnectedApp): object {
  const scopes = [...new Set(consents.flatMap((consent) => consent.scopes))].sort();
  const places = consents.map(({ redirectUri: uri }) =>
    uri !== NO_REDIRECT && redirectKind(uri) === 'loopback' ? 'Runs on a computer' : destinationOf(uri),
  );
  return {
    id: client.id,
    name: client.fields.name,
    isUnverified: isSelfMade(client),
    places: [...new Set(places)].sort(),
    scopes: scopes.map((name) => ({
      name,
      description: fields.scopes.find((scope) => scope.name === name)?.description,
    })),
    grantTime: Math.max(...consents.map(({ grantTime }) => grantTime)),
    lastUsedTime: Math.max(...consents.map(({ lastUsedTime = 0 }) => lastUsedTime)),
  };
}

export function accountRoutes(services: LoginServices): Router {
  const { base, store, pages, activity } = services;
  const { db } = store;

  async function arriveAt(
    ctx: RouterContext,
    step: string,
  ): Promise<{ resource: Resource; home: string; flows: Flow[] }> {
    const id = ctx.params.resource ?? '';
    involve(attempt(ctx, step), { resourceId: id });
    const resource = await getAddressedResource(db, id);
    // Without its logo_uri, so that the page loads nothing from another origin.
    pageState(ctx).brand = { name: resource.fields.name };
    return {
      resource: enabled('resource', resource),
      home: accountPath(id),
      flows: await accountFlows(store, ctx, id),
    };
  }

  async function holderOf(ctx: RouterContext, flow: Flow): Promise<Holder> {
    involve(traceOf(ctx), involvedInFlow(flow));
    const { user, resource } = await admitToAccount(store, ctx, flow);
    return { userId: user.id, resourceId: resource.id };
  }

  function show(ctx: RouterContext, home: string, flow: Flow, data: object): void {
    const { profile = {}, externalSub } = flow.signIn.identity ?? {};
    const user = { name: displayName(profile), email: profile.email ?? profile.preferred_username ?? externalSub };
    pages.render(ctx, 'account', { home, user, csrfToken: flowSecret(store, flow, 'csrf'), ...data });
  }

  return new Router({ sensitive: true })
    .get(PATH, forPeople, async (ctx) => {
      const {
        resource,
        home,
        flows: [flow],
      } = await arriveAt(ctx, 'account.open');
      const query = readQuery(ctx);
      if (!flow && query.get('signed_out')) return pages.render(ctx, 'account', { home, isSignedOut: true });
      if (!flow) return beginAccountSignIn(services, ctx, resource);
      const holder = await holderOf(ctx, flow);

      const clientId = query.get('disconnect');
      const [client, consents] = clientId
        ? [await findClient(db, clientId), await consentsAmong(db, holder, [clientId])]
        : [];
      if (client && consents?.length) {
        const { access_token_expiry, gateway } = resource.fields;
        return show(ctx, home, flow, {
          leaving: appView(resource, { client, consents }),
          lag: gateway ? 0 : access_token_expiry,
        });
      }
      const page = await listConnectedApps(db, holder, { page_size: 20, page_token: query.get('page') });
      const apps = page.items.map((app) => appView(resource, app));
      show(ctx, home, flow, { apps, pager: pagerOf(ctx, page), isDone: query.get('done') });
    })

    .post(`${PATH}/disconnect`, forPeople, async (ctx) => {
      const form = await readForm(ctx);
      const {
        home,
        flows: [flow],
      } = await arriveAt(ctx, 'consent.delete');
      pageState(ctx).wayBack = () => ({ url: home, label: 'your connected apps' });
      if (!flow)
        throw new Failure('login_request_expired', 'nothing was disconnected, since you are no longer signed in');
      const holder = await holderOf(ctx, flow);
      checkCsrfToken(services, flow, form);
      const clientId = form.get('client_id') ?? '';
      const isDone = await disconnectApp(db, holder, clientId);
      // Not as a management change, of which a user must not be able to push any out.
      if (isDone)
        activity.succeeded(involve(traceOf(ctx), { clientId }), 'consent.delete', 'the user disconnected the client');
      await activity.flush();
      redirect(ctx, `${base}${home}${isDone ? '?done=1' : ''}`);
    })

    .post(`${PATH}/sign-out`, forPeople, async (ctx) => {
      const form = await readForm(ctx);
      const { home, flows } = await arriveAt(ctx, 'account.close');
      if (flows[0]) checkCsrfToken(services, flows[0], form);
      for (const flow of flows) await endFlow(store, ctx, flow);
      redirect(ctx, `${base}${home}?signed_out=1`);
    });
}
