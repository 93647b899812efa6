import type { Context } from 'koa';
import { attempt, involve, traceOf } from '../../activity/trace.js';
import type { Connection } from '../../directory/connections/connections.js';
import { guessPassword } from '../../directory/guesses.js';
import { setPassword, userOfLink } from '../../directory/password-links.js';
import { MIN_PASSWORD_LENGTH } from '../../directory/password-rules.js';
import { findPasswordUser, isUnchanged } from '../../directory/password-users.js';
import { emailKey } from '../../directory/users.js';
import { Failure } from '../../http/failure.js';
import { redirect } from '../../http/headers.js';
import { type Params, readForm, readQuery } from '../../http/input.js';
import { forPeople } from '../../http/pages.js';
import { withParams } from '../../http/urls.js';
import type { Arrival } from '../arrival.js';
import type { LoginServices } from '../services.js';
import type { Connector } from './connector.js';

/** Says the same, and takes as long, whether the address or the password is wrong. */
export async function checkPassword(
  services: LoginServices,
  ctx: Context,
  connection: Connection,
  email: string,
  given: string,
): Promise<Arrival> {
  const { user, hash } = (await findPasswordUser(services.store.db, connection.id, email)) ?? {};
  const isRight = await guessPassword(services, ctx, [connection.id, emailKey(email)], hash, given);
  involve(traceOf(ctx), { userId: user?.id });
  if (!user || !isRight) {
    const reset = `to give them a new link, run: postern users reset-password ${user?.id}`;
    const hint = user
      ? `the user ${hash ? 'gave a wrong password' : 'has not set a password yet'}; ${reset}`
      : 'no user has this address; add one with `postern users create`';
    throw new Failure('wrong_password', 'the email address or the password is wrong', { hint });
  }
  return {
    identify: async () => ({ sub: user.id, profile: user.fields }),
    async confirm(trx) {
      if (await isUnchanged(trx, user, hash)) return;
      throw new Failure('wrong_password', 'this account has just been changed; sign in again');
    },
  };
}

/** The page of a one-time link. Opening it changes nothing, so a link preview can't use it up. */
async function choosePassword(services: LoginServices, ctx: Context, params: Params): Promise<void> {
  const trace = attempt(ctx, 'password.set');
  const token = params.get('token')?.trim() ?? '';
  const user = await userOfLink(services.store, token);
  involve(trace, { userId: user.id, connectionId: user.connectionId });
  const page = { token, email: user.fields.email, minLength: MIN_PASSWORD_LENGTH };
  if (ctx.method !== 'POST') return services.pages.render(ctx, 'set-password', page);

  try {
    await setPassword(services, user, token, params.get('password') ?? '');
  } catch (error) {
    if (!(error instanceof Failure && error.reason === 'weak_password')) throw error;
    return services.pages.renderRefused(ctx, 'set-password', page, error);
  }
  await services.activity.changed(trace, 'password.set', 'the user set a password, and is signed out everywhere');
  services.pages.render(ctx, 'set-password', { ...page, isDone: true });
}

export const password: Connector<'password'> = {
  async depart({ base }, ctx, flow, _connection, { email }) {
    redirect(ctx, withParams(`${base}/login/${flow.id}`, { step: 'password', email }));
  },

  addRoutes(services, router) {
    router.get('/password', forPeople, (ctx) => choosePassword(services, ctx, readQuery(ctx)));
    router.post('/password', forPeople, async (ctx) => choosePassword(services, ctx, await readForm(ctx)));
  },
};
