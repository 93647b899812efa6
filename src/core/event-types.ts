/** Event types, except those that management operations and grant types declare. docs/activity.md explains each type. */
export const STEP_EVENTS = [
  ...(['request', 'dashboard.request', 'metadata.read', 'userinfo.read', 'connection.fetch'] as const),
  ...(['client.register', 'client.unregister', 'client.fetch', 'authorization.request', 'authorization.code'] as const),
  ...([
    'login.start',
    'login.post',
    'login.hook',
    'login.callback',
    'login.confirm',
    'login.expire',
    'login.groups_omitted',
  ] as const),
  ...(['consent.show', 'consent.decide', 'consent.delete', 'account.open', 'account.close', 'password.set'] as const),
  ...([
    'token.request',
    'token.introspect',
    'token.revoke',
    'gateway.call',
    'tool.call',
    'downstream.refresh',
    'downstream.revoke',
  ] as const),
  ...(['user.first_login', 'user.change_sub'] as const),
  ...(['operator.sign_in', 'operator.challenge', 'operator.sign_out', 'operator.set_password'] as const),
  ...(['credential.recover', 'master_key.rotate', 'backup.restore'] as const),
];

/** The type that a management operation declares, such as `resource.create`. */
export type OperationEvent = `${string}.${string}` & { readonly isDeclared: true };

export type EventType = (typeof STEP_EVENTS)[number] | OperationEvent | `token.${string}`;
