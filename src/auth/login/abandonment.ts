import { withoutQuery } from '../../core/index.js';

// An abandoned sign-in causes no error, so these texts explain where it stopped.

export interface Abandonment {
  /** What the sign-in is waiting for, while it can still continue. */
  waiting: string;
  /** What happened, once the sign-in has expired. */
  stopped: string;
  hint: string;
}

type Destination = { name: string; type: string; login_url?: string };

function atConnection(fields: Destination | undefined): Abandonment {
  const name = fields?.name ?? 'its connection';
  const away = {
    waiting: `waiting for the user to sign in at ${name}`,
    stopped: `the browser went to ${name}, and never came back`,
  };
  if (fields?.type === 'password') {
    return { ...away, stopped: 'the user gave no password', hint: 'they closed the tab, or have no password yet' };
  }
  const hint =
    fields?.type === 'bridge'
      ? `unless the user gave up, ${withoutQuery(fields.login_url ?? '')} did not load or never posted the user; it must keep login_request_id through every step of your login, post the user with it, and redirect to redirect_to`
      : "unless the user gave up, the provider showed an error of its own; check that it has the connection's callback URL, and that the user is assigned to the application";
  return { ...away, hint };
}

const AFTER: Record<string, Abandonment> = {
  'authorization.request': {
    waiting: 'waiting for the user to choose a way to sign in',
    stopped: 'the user chose no way to sign in',
    hint: 'they closed the tab, or saw no way that they can use; check which connections the server has',
  },
  'login.post': {
    waiting: 'waiting for the login page to send the browser back',
    stopped: 'the login page said who signed in, but the browser never came back',
    hint: 'after posting the user, redirect the browser to the redirect_to that Postern answers',
  },
  'login.confirm': {
    waiting: 'waiting for the user to continue or switch account',
    stopped: 'the account did not have the address that the user gave, and they did not go on',
    hint: 'nothing is broken; they must connect again, and switch account or continue',
  },
  'consent.show': {
    waiting: 'waiting for the user to allow or deny',
    stopped: 'the user never answered the consent page',
    hint: 'nothing is broken; they must connect again, and choose Allow',
  },
  'consent.decide': {
    waiting: 'waiting for the browser to fetch the code',
    stopped: 'the browser never fetched the code',
    hint: 'the tab was closed in that moment; the user must connect again',
  },
  'authorization.code': {
    waiting: 'waiting for the client to redeem its code',
    stopped: 'the client never redeemed its code',
    hint: "the client was no longer listening at its redirect URI, or cannot reach Postern's token endpoint; a hosted client needs a public https POSTERN_URL",
  },
};

/** Why a sign-in may have gone no further than the step with this type of event. */
export function abandonmentAfter(type: string, connection: Destination | undefined): Abandonment | undefined {
  if (type === 'login.start') return atConnection(connection);
  const step = type === 'login.callback' ? 'consent.show' : type;
  return Object.hasOwn(AFTER, step) ? AFTER[step] : undefined;
}
