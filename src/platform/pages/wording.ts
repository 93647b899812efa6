import type { Reason } from '../../core/index.js';

interface Wording {
  heading: string;
  advice: string;
}

const START_AGAIN = 'Go back to your app and connect again.';
const DEFAULT_ADVICE = `${START_AGAIN} If this keeps happening, pass the details below to support.`;
const IF_UNCONNECTED = 'You can close this tab. If your app is not connected, connect again from there.';

const WORDINGS: [reasons: Reason[], heading: string, advice: string][] = [
  [['login_request_expired', 'unknown_login_request'], 'This sign-in has expired', START_AGAIN],
  [['login_request_used'], 'This sign-in is already finished', IF_UNCONNECTED],
  [
    ['wrong_browser'],
    'This sign-in began somewhere else',
    'If someone sent you this link, close this tab. Otherwise connect again from your app, ' +
      'in one browser that accepts cookies.',
  ],
  [
    ['no_connection', 'resource_disabled', 'connection_disabled', 'unknown_resource', 'metadata_document_unavailable'],
    'Signing in is not available',
    'Please pass the details below to the people who run this service.',
  ],
  [
    ['registration_disabled', 'metadata_documents_disabled', 'client_disabled'],
    'This app is not allowed here',
    'Ask the people who run this service which apps you can use.',
  ],
  [
    ['client_not_allowed'],
    'This app has not been approved',
    'Use an app that has been, or pass the details below to your administrator, who can approve this one.',
  ],
  [
    [
      'provider_unavailable',
      'provider_credentials_refused',
      'provider_error',
      'provider_response_invalid',
      'subject_missing',
    ],
    'Your sign-in provider did not work',
    'Try again. If this keeps happening, pass the details below to the people who run this service.',
  ],
  [['login_denied'], 'This account cannot sign in', 'The service that you are signing in to gave the reason below.'],
  [
    ['login_hook_failed'],
    'We could not check your account',
    'Try again. If this keeps happening, pass the details below to the people who run this service.',
  ],
  [
    ['login_cancelled'],
    'You were not signed in',
    'If you did not cancel, ask your administrator to give you access to this service.',
  ],
  [
    ['domain_not_allowed'],
    'This account cannot sign in here',
    'Use your work account, or ask the people who run this service.',
  ],
  [
    ['sso_required'],
    'Use your organization’s sign-in',
    'Your address signs in through your organization. Go back and enter it as your work email. If that is not offered, ask the people who run this service.',
  ],
  [
    ['organization_mismatch'],
    'This is another organization',
    'Sign in to the organization that you use in the app, or cancel.',
  ],
  [['different_user'], 'This is another account', 'Switch to the account that you use in the app, or cancel.'],
  [
    ['not_comparable', 'no_grant'],
    'We could not confirm your account',
    'Switch to the account that you use in the app. If this is that one, pass the details below to support.',
  ],
  [['user_disabled', 'organization_disabled'], 'This account is turned off', 'Ask the people who run this service.'],
  [['invalid_csrf_token'], 'This page was out of date', `Nothing was changed. ${START_AGAIN}`],
  [['invalid_link'], 'This link no longer works', 'Ask the person who sent it for a new one.'],
  [['rate_limited'], 'Too many attempts', 'Wait a minute, then try again.'],
  [
    ['database_unavailable', 'overloaded'],
    'This service is not available just now',
    'Wait a moment, then reload this page or connect again from your app.',
  ],
  [
    ['network_not_allowed'],
    'The dashboard is not open to this network',
    'Connect from a network that the operator has listed.',
  ],
  [['not_found'], 'Page not found', 'To sign in, start from the app that you want to connect.'],
];

/** The heading and the advice that an error page shows to an end user. */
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
  const [, heading = 'We could not sign you in', advice = DEFAULT_ADVICE] =
    WORDINGS.find(([reasons]) => reasons.includes(reason)) ?? [];
  return {
    heading,
    advice: startAgain ? advice.replace(START_AGAIN, startAgain).replace(IF_UNCONNECTED, startAgain) : advice,
  };
}
