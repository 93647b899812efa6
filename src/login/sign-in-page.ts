import type { Context } from 'koa';
import { attempt, involve } from '../activity/trace.js';
import type { Connection } from '../directory/connections/connections.js';
import { domainOf, ssoOrganizationOf } from '../directory/domains.js';
import { checkDomainOwner } from '../directory/email-rules.js';
import { emailAddress } from '../directory/identity.js';
import { accountPath } from '../directory/resources.js';
import { Failure } from '../http/failure.js';
import { redirect } from '../http/headers.js';
import { type Params, readQuery } from '../http/input.js';
import { arrive } from './arrival.js';
import { checkPassword } from './connectors/password.js';
import { deliver } from './finish.js';
import { checkStep, type Flow, findFlow, flowSecret, isAuthorizing, startAttempt } from './flows.js';
import type { LoginServices } from './services.js';
import { offerRetry } from './visits.js';
import { depart, passwordOf, type Ways, waysOf } from './ways.js';

// The page on which a user chooses a way to sign in, or gives their password.

interface Entered {
  email: string | undefined;
  isPasswordStep: boolean;
}

/** The page shows these beside its form. Any other failure gets the error page. */
const FORM_REASONS = ['wrong_password', 'too_many_guesses', 'unknown_email_domain', 'sso_required', 'rate_limited'];

/** The last account was refused, so a provider must not just sign it in again. */
export const wantsSwitch = (ctx: Context): boolean => readQuery(ctx).get('switch') !== undefined;

async function view(
  { store }: LoginServices,
  ctx: Context,
  flow: Flow,
  ways: Ways,
  { email, isPasswordStep }: Entered,
): Promise<object> {
  const password = passwordOf(ways);
  const buttons = [...(await ways.ssoFor(email)), ...ways.listed, ...(ways.only ? [ways.only] : [])];
  return {
    form: {
      action: `/login/${flow.id}/start${wantsSwitch(ctx) ? '?switch=1' : ''}`,
      csrfToken: flowSecret(store, flow, 'csrf'),
    },
    buttons: [...new Set(buttons)]
      .filter((each) => each !== password)
      .map(({ id, fields }) => ({ id, name: fields.name })),
    asksEmail: password !== undefined || (ways.hasSso && !ways.only),
    // Someone with a provider of their own has no password here, so the address comes first.
    asksPassword: password !== undefined && (isPasswordStep || !ways.hasSso),
    emailLabel: ways.hasSso && !password ? 'Work email' : 'Email',
    email,
  };
}

export async function showSignIn(services: LoginServices, ctx: Context, flow: Flow): Promise<void> {
  const query = readQuery(ctx);
  const entered = {
    email: query.get('email') ?? flow.authorization?.loginHint,
    isPasswordStep: query.get('step') === 'password',
  };
  services.pages.render(
    ctx,
    'sign-in',
    await view(services, ctx, flow, await waysOf(services.store.db, flow), entered),
  );
}

async function signInWithPassword(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  connection: Connection,
  email: string,
  password: string,
): Promise<void> {
  involve(attempt(ctx, 'login.callback'), { connectionId: connection.id });
  await checkDomainOwner(services.store.db, connection, email);
  const arrival = await checkPassword(services, ctx, connection, email, password);
  const attempting = await startAttempt(services.store, { ...flow, expectedEmail: email }, connection.id);
  await arrive(services, ctx, attempting, connection, arrival);
}

async function act(services: LoginServices, ctx: Context, flow: Flow, ways: Ways, form: Params): Promise<void> {
  const [chosen, password, typed] = [form.get('connection'), form.get('password'), form.get('email')];
  const email = emailAddress.safeParse(typed).data;
  const sso = await ways.ssoFor(email);
  const hints = { email, isTyped: true, switchAccount: wantsSwitch(ctx) };
  if (chosen) {
    const connection = [...sso, ...ways.listed, ways.only].find((each) => each?.id === chosen);
    if (!connection) throw new Failure('connection_disabled', 'this way to sign in is no longer offered');
    return depart(services, ctx, flow, connection, hints);
  }
  if (!email)
    throw new Failure('unknown_email_domain', 'enter an email address, such as name@example.com', {
      hint: 'the user mistyped it',
    });
  // An organization that is moving from one provider to another.
  if (sso.length > 1) return redirect(ctx, `${services.base}/login/${flow.id}?email=${encodeURIComponent(email)}`);

  const connection = sso[0] ?? passwordOf(ways);
  if (!connection && (await ssoOrganizationOf(services.store.db, email))) {
    throw new Failure(
      'sso_required',
      "your organization's sign-in is not turned on for this service; ask the people who run it",
      {
        hint: "enable the organization's connection, and make it a default or name it in the resource's connection_ids",
      },
    );
  }
  if (!connection) {
    // Adding single sign-on must not leave the product's own users at a dead end.
    const [other, another] = ways.listed;
    if (other?.fields.type === 'bridge' && !another) return depart(services, ctx, flow, other, hints);
    const others = ways.listed.length ? ', or choose another way' : '';
    throw new Failure(
      'unknown_email_domain',
      `no organization signs in here with ${domainOf(email) || 'that domain'}; check the address${others}`,
    );
  }
  if (sso[0] || password === undefined) return depart(services, ctx, flow, connection, hints);
  await signInWithPassword(services, ctx, flow, connection, email, password);
}

/** The browser follows only the last answer of a double click, so that one must lead where the first did. */
export async function followFirstClick(
  services: LoginServices,
  ctx: Context,
  id: string,
  error: Failure,
): Promise<void> {
  const flow = await findFlow(services.store.db, 'id', id);
  if (flow?.accountResourceId && flow.userId) return redirect(ctx, services.base + accountPath(flow.accountResourceId));
  if (!flow?.userId || !isAuthorizing(flow)) throw error;
  if (flow.status === 'finished') return deliver(services, ctx, flow);
  redirect(ctx, `${services.base}/login/${id}`);
}

export async function answerSignIn(services: LoginServices, ctx: Context, flow: Flow, form: Params): Promise<void> {
  const ways = await waysOf(services.store.db, flow);
  try {
    checkStep(flow, 'open', 'pending');
    offerRetry(ctx, flow);
    await services.limits.count(ctx, 'authorization requests');
    await act(services, ctx, flow, ways, form);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    if (error.reason === 'login_request_used') return followFirstClick(services, ctx, flow.id, error);
    if (!FORM_REASONS.includes(error.reason)) throw error;
    const entered = { email: form.get('email'), isPasswordStep: form.get('password') !== undefined };
    services.pages.renderRefused(ctx, 'sign-in', await view(services, ctx, flow, ways, entered), error);
  }
}
