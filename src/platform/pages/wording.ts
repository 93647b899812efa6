import type { Reason } from '../../core/reasons.js';

interface Wording {
  heading: string;
  advice: string;
}

const START_AGAIN = 'Go back to your app and connect again.';
const IF_UNCONNECTED = 'You can close this tab. If your app is not connected, connect again from there.';

const WORDINGS: [Reason[], Wording][] = [
  [['login_request_expired', 'unknown_login_request'], { heading: 'This sign-in has expired', advice: START_AGAIN }],
  [
    ['login_request_used'],
    {
      heading: 'This sign-in is already finished',
      advice: IF_UNCONNECTED,
    },
  ],
  [
    ['wrong_browser'],
    {
      heading: 'This sign-in began somewhere else',
      advice:
        'If someone sent you this link, close this tab. Otherwise connect again from your app, ' +
        'in one browser that accepts cookies.',
    },
  ],
  [
    ['no_connection', 'resource_disabled', 'connection_disabled', 'unknown_resource', 'metadata_document_unavailable'],
    {
      heading: 'Signing in is not available',
      advice: 'Please pass the details below to the people who run this service.',
    },
  ],
  [
    ['registration_disabled', 'metadata_documents_disabled', 'client_disabled'],
    { heading: 'This app is not allowed here', advice: 'Ask the people who run this service which apps you can use.' },
  ],
  [
    ['client_not_allowed'],
    {
      heading: 'This app has not been approved',
      advice: 'Use an app that has been, or pass the details below to your administrator, who can approve this one.',
    },
  ],
  [
    [
      'provider_unavailable',
      'provider_credentials_refused',
      'provider_error',
      'provider_response_invalid',
      'subject_missing',
    ],
    {
      heading: 'Your sign-in provider did not work',
      advice: 'Try again. If this keeps happening, pass the details below to the people who run this service.',
    },
  ],
  [
    ['login_cancelled'],
    {
      heading: 'You were not signed in',
      advice: 'If you did not cancel, ask your administrator to give you access to this service.',
    },
  ],
  [
    ['domain_not_allowed'],
    {
      heading: 'This account cannot sign in here',
      advice: 'Use your work account, or ask the people who run this service.',
    },
  ],
  [
    ['sso_required'],
    {
      heading: 'Use your organization’s sign-in',
      advice:
        'Your address signs in through your organization. Go back and enter it as your work email. If that is not offered, ask the people who run this service.',
    },
  ],
  [
    ['organization_mismatch'],
    {
      heading: 'This is another organization',
      advice: 'Sign in to the organization that you use in the app, or cancel.',
    },
  ],
  [
    ['different_user'],
    { heading: 'This is another account', advice: 'Switch to the account that you use in the app, or cancel.' },
  ],
  [
    ['not_comparable', 'no_grant'],
    {
      heading: 'We could not confirm your account',
      advice: 'Switch to the account that you use in the app. If this is that one, pass the details below to support.',
    },
  ],
  [
    ['user_disabled', 'organization_disabled'],
    { heading: 'This account is turned off', advice: 'Ask the people who run this service.' },
  ],
  [['invalid_csrf_token'], { heading: 'This page was out of date', advice: `Nothing was changed. ${START_AGAIN}` }],
  [['invalid_link'], { heading: 'This link no longer works', advice: 'Ask the person who sent it for a new one.' }],
  [['rate_limited'], { heading: 'Too many attempts', advice: 'Wait a minute, then try again.' }],
  [
    ['database_unavailable', 'overloaded'],
    {
      heading: 'This service is not available just now',
      advice: 'Wait a moment, then reload this page or connect again from your app.',
    },
  ],
  [
    ['network_not_allowed'],
    {
      heading: 'The dashboard is not open to this network',
      advice: 'Connect from a network that the operator has listed.',
    },
  ],
  [['not_found'], { heading: 'Page not found', advice: 'To sign in, start from the app that you want to connect.' }],
];

/** What an error page tells someone who only wanted to sign in. */
export function wordingFor(reason: Reason, canRetry: boolean, startAgain?: string): Wording {
  if (reason === 'invalid_state' && canRetry)
    return { heading: 'That page was out of date', advice: 'It belonged to an earlier attempt. Please try again.' };
  if (reason === 'login_request_used' && canRetry) {
    return {
      heading: 'You are not signed in yet',
      advice:
        'The last attempt has ended, for example because you went back, changed account or signed in twice. Please sign in again.',
    };
  }
  const { heading, advice } = WORDINGS.find(([reasons]) => reasons.includes(reason))?.[1] ?? {
    heading: 'We could not sign you in',
    advice: `${START_AGAIN} If this keeps happening, pass the details below to support.`,
  };
  return {
    heading,
    advice: startAgain ? advice.replace(START_AGAIN, startAgain).replace(IF_UNCONNECTED, startAgain) : advice,
  };
}
