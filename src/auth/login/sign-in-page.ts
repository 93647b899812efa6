import type { Context } from 'koa';
import { Failure, withParams } from '../../core/index.js';
import { domainOf, ssoOrganizationOf } from '../../modules/domains/domains.js';
import { emailAddress } from '../../modules/users/identity.js';
import { uncached } from '../../platform/cache.js';
import { type Params, readQuery, redirect } from '../../platform/http/index.js';
import { signInWithPassword } from './connectors/password.js';
import { offerRetry } from './flow-checks.js';
import { checkStep, type Flow, flowSecret, signInPath, UNFINISHED } from './flows.js';
import { listedOfType, loginMethodsOfFlow, redirectToProvider } from './login-methods.js';
import { sealProblem, showProblem } from './notices.js';
import type { LoginServices } from './services.js';
import { ensureOpenFlow } from './transitions.js';

// The page on which a user chooses a login method or enters their password.

/** The page shows these failures beside its form. Any other failure gets the error page. */
const FORM_REASONS = ['wrong_password', 'too_many_guesses', 'unknown_email_domain', 'sso_required', 'rate_limited'];

/** True if the user wants another account, so the provider must not sign the last account in again. */
export const wantsSwitch = (ctx: Context): boolean => readQuery(ctx).get('switch') !== undefined;

/** Going back from a later step shows the form again, without its earlier error. */
export async function showSignIn({ store, pages }: LoginServices, ctx: Context, flow: Flow): Promise<void> {
  const query = readQuery(ctx);
  const email = query.get('email') ?? flow.authorization?.loginHint;
  const methods = await loginMethodsOfFlow(store.db, flow);
  const password = listedOfType(methods, 'password');
  const buttons = [...(await methods.ssoFor(email)), ...methods.listed, ...(methods.only ? [methods.only] : [])];
  // Single sign-on users have no password here, so the form asks for the address first.
  const asksPassword = password !== undefined && (query.get('step') === 'password' || !methods.hasSso);
  pages.render(ctx, 'sign-in', {
    ...(!flow.userId && (await showProblem(store, ctx, flow.id))),
    form: {
      action: signInPath(flow) + (wantsSwitch(ctx) ? '?switch=1' : ''),
      csrfToken: flowSecret(store, flow, 'csrf'),
    },
    buttons: [...new Set(buttons)]
      .filter((each) => each !== password)
      .map(({ id, fields }) => ({ id, name: fields.name })),
    asksEmail: password !== undefined || (methods.hasSso && !methods.only),
    asksPassword,
    passwordButton: !asksPassword && listedOfType(methods, 'bridge') && password?.id,
    emailLabel: methods.hasSso && !password ? 'Work email' : 'Email',
    email,
  });
}

async function handleForm(services: LoginServices, ctx: Context, flow: Flow, form: Params): Promise<void> {
  const methods = await loginMethodsOfFlow(services.store.db, flow);
  const [chosen, [password], typed] = [form.get('connection'), form.typed('password'), form.get('email')];
  const email = emailAddress.safeParse(typed).data;
  const sso = await methods.ssoFor(email);
  const hints = { email, isTyped: true, switchAccount: wantsSwitch(ctx) };
  if (chosen) {
    const connection = [...sso, ...methods.listed, methods.only].find((each) => each?.id === chosen);
    if (!connection) throw new Failure('connection_disabled', 'this way to sign in is no longer offered');
    return redirectToProvider(services, ctx, flow, connection, hints);
  }
  if (!email)
    throw new Failure('unknown_email_domain', 'enter an email address, such as name@example.com', {
      hint: 'the user mistyped it',
    });
  // An organization has several providers while it migrates between them, so the user chooses.
  if (sso.length > 1) return redirect(ctx, withParams(services.base + signInPath(flow), { email }));

  if (sso[0]) return redirectToProvider(services, ctx, flow, sso[0], hints);
  const [passwords, bridge] = [listedOfType(methods, 'password'), listedOfType(methods, 'bridge')];
  if (passwords && password !== undefined) return signInWithPassword(services, ctx, flow, passwords, email, password);

  if (!passwords && (await ssoOrganizationOf(uncached(services.store.db), email))) {
    throw new Failure(
      'sso_required',
      "your organization's sign-in is not turned on for this service; ask the people who run it",
      {
        hint: "enable the organization's connection, and make it a default or name it in the resource's connection_ids",
      },
    );
  }
  // The product's own users have no other login method. Looking the address up would reveal who has a password.
  const connection = bridge ?? passwords;
  if (connection) return redirectToProvider(services, ctx, flow, connection, hints);
  const others = methods.listed.length ? ', or choose another way' : '';
  throw new Failure(
    'unknown_email_domain',
    `no organization signs in here with ${domainOf(email) || 'that domain'}; check the address${others}`,
  );
}

/** A user who has gone back to the form starts a new sign-in, possibly with another account. */
export async function submitSignIn(services: LoginServices, ctx: Context, found: Flow, form: Params): Promise<void> {
  const { base, store, limits } = services;
  checkStep(found, ...UNFINISHED);
  try {
    await limits.count(ctx, 'authorization requests');
    const flow = await ensureOpenFlow(store.db, found);
    offerRetry(ctx, flow);
    await handleForm(services, ctx, flow, form);
  } catch (error) {
    if (!(error instanceof Failure && FORM_REASONS.includes(error.reason))) throw error;
    const query = {
      switch: wantsSwitch(ctx) ? '1' : undefined,
      step: form.typed('password').length ? 'password' : undefined,
      email: form.get('email')?.slice(0, 320).toWellFormed(),
      notice: await sealProblem(store, ctx, found.id, error),
    };
    redirect(ctx, withParams(base + signInPath(found), query));
  }
}
