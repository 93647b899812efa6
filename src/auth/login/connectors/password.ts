import type { Context } from 'koa';
import { Failure, withParams } from '../../../core/index.js';
import type { Connection } from '../../../modules/connections/connections.js';
import { checkDomainOwner } from '../../../modules/domains/email-rules.js';
import { guessPassword } from '../../../modules/passwords/guesses.js';
import { MIN_PASSWORD_LENGTH } from '../../../modules/passwords/rules.js';
import { findLink, setPassword } from '../../../modules/users/password-links.js';
import { findPasswordUser, isUnchanged } from '../../../modules/users/password-users.js';
import { emailKey, type User } from '../../../modules/users/users.js';
import { uncached } from '../../../platform/cache.js';
import { addToTrace, traceOf, traceStep } from '../../../platform/events/trace.js';
import { readForm, readQuery, redirect } from '../../../platform/http/index.js';
import { rendersPages } from '../../../platform/pages/pages.js';
import { completeLogin } from '../complete-login.js';
import { type Flow, signInPath } from '../flows.js';
import { readNotice, sealNotice, sealProblem, showProblem } from '../notices.js';
import type { LoginServices } from '../services.js';
import { startAttempt } from '../transitions.js';
import type { Connector } from './connector.js';

/** Takes the same time whether the address or the password is wrong. The attempt counts toward the guess limits. */
async function verifyPassword(
  services: LoginServices,
  ctx: Context,
  connectionId: string,
  email: string,
  password: string,
): Promise<{ user?: User; hash?: string; isRight: boolean }> {
  const { user, hash } = (await findPasswordUser(services.store.db, connectionId, email)) ?? {};
  const account = [connectionId, emailKey(email)];
  const isRight = await guessPassword(services, services.limits.addressOf(ctx), account, hash, password);
  return { user, hash, isRight };
}

/** Gives the same message for a wrong address and a wrong password, so it does not reveal who has an account. */
export async function signInWithPassword(
  services: LoginServices,
  ctx: Context,
  flow: Flow,
  connection: Connection,
  email: string,
  password: string,
): Promise<void> {
  addToTrace(traceStep(ctx, 'login.callback'), { connectionId: connection.id });
  if (!password) throw new Failure('wrong_password', 'enter your password', { hint: 'the user left it empty' });
  await checkDomainOwner(uncached(services.store.db), connection, email);
  const { user, hash, isRight } = await verifyPassword(services, ctx, connection.id, email, password);
  addToTrace(traceOf(ctx), { userId: user?.id });
  if (!user || !isRight) {
    const reset = `to give them a new link, run: postern users reset-password ${user?.id}`;
    const hint = user
      ? `the user ${hash ? 'gave a wrong password' : 'has not set a password yet'}; ${reset}`
      : 'no user has this address; to add one, run: postern users create';
    throw new Failure('wrong_password', 'the email address or the password is wrong', { hint });
  }
  const attempting = await startAttempt(services.store, { ...flow, expectedEmail: email }, connection.id);
  await completeLogin(services, ctx, attempting, connection, {
    identify: async () => ({ sub: user.id, profile: user.fields }),
    async confirm(trx) {
      if (await isUnchanged(trx, user, hash)) return;
      throw new Failure('wrong_password', 'this account has just been changed; sign in again');
    },
  });
}

/** The page of a one-time link. Opening the page changes nothing, so a link preview can't use the link up. */
async function showPasswordPage({ store, pages }: LoginServices, ctx: Context): Promise<void> {
  const trace = traceStep(ctx, 'password.set');
  const done = await readNotice<{ email: string }>(store, ctx, 'password set');
  if (done) return pages.render(ctx, 'set-password', { ...done, isDone: true });

  const token = readQuery(ctx).get('token')?.trim() ?? '';
  const { user, isUsed } = await findLink(store, token);
  addToTrace(trace, { userId: user.id, connectionId: user.connectionId });
  const problem = await showProblem(store, ctx, user.id);
  if (isUsed) {
    ctx.status = 400;
    const isUnsaved = problem !== undefined && problem.reason !== 'weak_password';
    return pages.render(ctx, 'set-password', { isUsed, isUnsaved, reason: 'invalid_link' });
  }
  pages.render(ctx, 'set-password', { token, email: user.fields.email, minLength: MIN_PASSWORD_LENGTH, ...problem });
}

/** A link sets one password. Posting that same password again, as a double click does, has the same result. */
async function choosePassword(services: LoginServices, ctx: Context): Promise<void> {
  const { base, store } = services;
  const trace = traceStep(ctx, 'password.set');
  const form = await readForm(ctx);
  const [token, password] = [form.get('token')?.trim() ?? '', form.get('password') ?? ''];
  const { user, isUsed } = await findLink(store, token);
  const { id, connectionId } = user;
  const { email = '' } = user.fields;
  addToTrace(trace, { userId: id, connectionId });
  try {
    if (isUsed || !(await setPassword(services, trace, user, token, password))) {
      const { isRight } = await verifyPassword(services, ctx, connectionId, email, password);
      if (!isRight) throw new Failure('invalid_link', 'this link has already set another password');
    }
  } catch (error) {
    if (!(error instanceof Failure && ['weak_password', 'invalid_link'].includes(error.reason))) throw error;
    return redirect(ctx, withParams(`${base}/password`, { token, notice: await sealProblem(store, ctx, id, error) }));
  }
  redirect(ctx, withParams(`${base}/password`, { notice: await sealNotice(store, 'password set', { email }) }));
}

export const password: Connector<'password'> = {
  async redirectToProvider({ base }, ctx, flow, _connection, { email }) {
    redirect(ctx, withParams(base + signInPath(flow), { step: 'password', email }));
  },

  addRoutes(services, router) {
    router.get('/password', rendersPages, (ctx) => showPasswordPage(services, ctx));
    router.post('/password', rendersPages, (ctx) => choosePassword(services, ctx));
  },
};
