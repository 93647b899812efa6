import { counted } from '../../core/index.js';
import type { Problem } from '../../management/entity.js';
import { clients } from '../../modules/clients/index.js';
import { destinationOf } from '../../modules/clients/redirect-uris.js';
import { connections } from '../../modules/connections/index.js';
import { LOGIN_TYPES } from '../../modules/connections/schemas.js';
import { consents } from '../../modules/consents/index.js';
import { credentials } from '../../modules/credentials/index.js';
import { events } from '../../modules/events/index.js';
import { displayName } from '../../modules/users/identity.js';
import { users } from '../../modules/users/index.js';
import { PRESETS } from '../../platform/providers/presets.js';
import { path } from '../../sdk/management.js';
import type * as Api from '../../sdk/types.js';
import { linkForRemedy } from './command-links.js';
import { type Cell, type Source, sourceOf } from './lists.js';
import { ACTIVITY, pageOf } from './names.js';
import { headlineOf } from './wording.js';

// The columns of the lists that several pages show.

export function connectionKind({ type, provider }: Api.Connection): string {
  return provider && type !== 'saml' ? PRESETS[provider].name : LOGIN_TYPES[type].label;
}

export function clientKind({ kind, redirect_uris }: Api.Client): string {
  if (kind === 'resource' || kind === 'organization') return redirect_uris ? 'Sign-in client' : 'Machine client';
  return {
    credential: 'API credential',
    self_registered: 'Self-registered',
    metadata_document: 'Metadata document',
    embedded: 'embed.js',
  }[kind];
}

export const clientName = ({ name }: Api.Client): string => name || 'Unnamed client';
export const userName = (user: Api.User): string => displayName(user) ?? user.email ?? user.sub;

/** Each problem links to its fix. */
export function statusCell({ disabled, problems = [] }: { disabled?: boolean; problems?: Problem[] }): Cell {
  if (!problems.length) return { badges: [disabled ? ['caution', 'Disabled'] : ['good', 'Enabled']] };
  return { badges: problems.map(({ summary, message }) => ['bad', summary, linkForRemedy(message)]) };
}

export const timeCell = (time: string | null | undefined, otherwise = 'Never'): Cell =>
  time ? { time } : { note: otherwise };

export const lastUseOf = (secrets: Api.Secret[]): string | undefined =>
  secrets
    .flatMap(({ last_used_time }) => last_used_time ?? [])
    .sort()
    .at(-1);

const lastUse = ({ secrets }: Api.Client): Cell => (secrets.length ? timeCell(lastUseOf(secrets)) : {});

export const CONNECTIONS = sourceOf<Api.Connection>(connections, {
  Name: (item) => ({
    text: item.name,
    url: pageOf('connection', item.id),
    code: item.login_url ?? item.issuer ?? item.authorization_url ?? item.idp_entity_id,
    badges: [
      ...(item.default ? [['plain', 'Default'] as ['plain', string]] : []),
      ...(item.require_verifier === false ? [['caution', 'No verifier'] as ['caution', string]] : []),
    ],
  }),
  Type: connectionKind,
  Organization: ({ organization_id }, names) => names.of('organization', organization_id),
  Status: statusCell,
});

export const CLIENTS = sourceOf<Api.Client>(clients, {
  Name: (client) => ({ text: clientName(client), url: pageOf('client', client.id), code: client.id }),
  Type: clientKind,
  'Belongs to': (client, names) =>
    names.of('organization', client.organization_id) ?? names.of('resource', client.resource_id),
  'Secret last used': lastUse,
  Added: ({ create_time }) => timeCell(create_time),
  Status: statusCell,
});

export const CREDENTIALS = sourceOf<Api.Client>(credentials, {
  Name: ({ id, name }) => ({ text: name, url: pageOf('credential', id), code: id }),
  Scopes: ({ scopes }) => ({ chips: scopes }),
  'Last used': lastUse,
  Status: statusCell,
});

export const USERS = sourceOf<Api.User>(users, {
  User: (user) => ({ text: userName(user), url: pageOf('user', user.id), note: displayName(user) && user.email }),
  Connection: ({ connection_id }, names) => names.of('connection', connection_id),
  'Last sign-in': ({ last_login_time }) => timeCell(last_login_time),
  Status: statusCell,
});

/** `back` is the page to return to after revoking. */
export const consentsAt = (back: string): Source<Api.Consent> =>
  sourceOf(consents, {
    User: (consent, names) => ({
      ...names.of('user', consent.user_id),
      note: names.of('organization', consent.organization_id)?.text,
    }),
    Client: (consent) => ({
      text: consent.client_name || 'Unnamed client',
      url: pageOf('client', consent.client_id),
      code: destinationOf(consent.redirect_uri),
    }),
    Server: ({ resource_id }, names) => names.of('resource', resource_id),
    Scopes: ({ scopes }) => ({ chips: scopes }),
    'Last used': ({ last_used_time }) => timeCell(last_used_time, 'Not in use'),
    _Actions: ({ id }) => ({ button: { label: 'Revoke', url: path`/dashboard/consents/${id}/revoke?back=${back}` } }),
  });

export function eventPage({ id, flow_id }: Api.Event): string {
  return ACTIVITY + (flow_id ? path`/flows/${flow_id}` : path`/events/${id}`);
}

export const EVENTS = sourceOf<Api.Event>(events, {
  Event: (event) => ({
    icon: event.reason ? 'bad' : event.hint ? 'caution' : 'good',
    text: headlineOf(event),
    url: eventPage(event),
    badges: event.count > 1 ? [['plain', counted(event.count, 'time')]] : [],
    code: [event.type, event.reason].filter(Boolean).join(' · '),
  }),
  By: (event, names) =>
    names.of('actor', event.actor_id) ?? names.of('user', event.user_id) ?? names.of('client', event.client_id),
  About: (event, names) =>
    (event.actor_id && (names.of('user', event.user_id) ?? names.of('client', event.client_id))) ||
    (names.of('resource', event.resource_id) ??
      names.of('connection', event.connection_id) ??
      names.of('organization', event.organization_id)),
  When: ({ time }) => timeCell(time),
});
