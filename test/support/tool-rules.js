// The gateway and the SDK are both held to these cases.

export const HARMLESS = [
  'initialize',
  'server/discover',
  'ping',
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'notifications/initialized',
];
export const GUARDED = [
  'completion/complete',
  'resources/subscribe',
  'subscriptions/listen',
  'tasks/list',
  'future/method',
  'notifications/future',
];

export const RULES = {
  '*': ['notes:read'],
  'delete_*': ['notes:write'],
  'delete_draft*': [],
  delete_drafts: ['notes:read'],
};
export const SCOPES_BY_TOOL = {
  other: 'notes:read',
  delete_note: 'notes:write',
  delete_draft_1: '',
  delete_drafts: 'notes:read',
  DELETE_note: 'notes:read notes:write',
  'please delete_note': 'notes:read notes:write',
};
