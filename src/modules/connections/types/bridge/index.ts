import { flag, secureUrl } from '../../../../core/fields.js';
import { field } from '../../../../management/field-info.js';
import type { LoginType } from '../login-type.js';

const loginUrl = secureUrl.refine(
  (url) => !['state', 'login_request_id'].some((name) => new URL(url).searchParams.has(name)),
  'must not have its own state or login_request_id parameter: Postern adds those',
);

const fields = {
  login_url: field(loginUrl, 'Login page URL', {
    control: 'url',
    placeholder: 'https://app.example.com/login',
    help: 'Postern sends the browser here, with login_request_id in the query.',
  }),
  require_verifier: field(flag.optional(), 'Require the verifier', {
    control: 'toggle',
    choices: { true: 'Always', '': 'Always, except in local development', false: 'Never (not safe)' },
    help: 'Without it, someone who sends their own login link to a signed-in user can get that user’s access.',
  }),
};

export const bridge: LoginType<typeof fields> = {
  label: 'Your own login',
  description: 'Users sign in to your product, and your backend tells Postern who they are.',
  fields,
  onlyOne: 'a resource has at most one bridge, since two could post the same sub',
};
