import { z } from 'zod';
import {
  chosenId,
  DAY,
  flag,
  integer,
  MAX_TOKEN_LIFETIME,
  scopeName,
  secureUrl,
  setOf,
  text,
  urlWithoutFragment,
  webUrl,
} from '../../core/fields.js';
import { field } from '../../management/field-info.js';
import { disabledField } from '../../management/shapes.js';
import { clientPolicyField } from '../clients/policy-entries.js';
import { gatewayPatchSchema, gatewaySchema } from './gateway-fields.js';
import { roleScopesField } from './role-scopes.js';

const described = z
  .strictObject({
    name: scopeName,
    description: z.preprocess((value) => value ?? '', z.string().trim().max(300)),
    // False is not stored, so that it compares equal to an absent value.
    required: z
      .preprocess((value) => value ?? undefined, flag.optional())
      .describe('Users cannot untick it on the consent page.'),
  })
  .overwrite(({ required, ...rest }) => (required ? { ...rest, required } : rest));
const scope = z.preprocess((value) => (typeof value === 'string' ? { name: value } : value), described);

export const resourceSchema = z.strictObject({
  name: field(text(200), 'Name', { placeholder: 'Todo MCP', help: 'Users see it when they allow access.' }),
  description: field(text(1000).optional(), 'Description'),
  // RFC 8707 §2
  resource_uri: field(urlWithoutFragment.optional(), 'Server URL', {
    flag: '--url',
    control: 'url',
    placeholder: 'https://mcp.example.com/mcp',
    help: 'Optional, but advised: the URL that people paste into their client. MCP clients discard metadata that has none.',
  }),
  resource_aliases: field(setOf(urlWithoutFragment, 20).default([]), 'Other URLs of this server', {
    flag: '--alias',
    control: 'urls',
  }),
  scopes: field(z.array(scope).max(200).default([]), 'Scopes', {
    flag: '--scope',
    sides: [
      ['Scope', 'todo:read'],
      ['What users are told', 'Read your todos'],
    ],
  }),
  default_scopes: field(setOf(scopeName, 200).optional(), 'Default scopes', {
    flag: '--default-scope',
    control: 'words',
    help: 'What clients ask for at first. If empty, all of them.',
  }),
  role_scopes: roleScopesField('Limits every user of this server, however they sign in.'),
  access_token_expiry: field(integer(1, MAX_TOKEN_LIFETIME).default(3600), 'Token lifetime', {
    control: 'duration',
    help: 'A server that checks offline takes a revoked token for this long.',
  }),
  refresh_token_expiry: field(integer(1, 3650 * DAY).default(90 * DAY), 'Sign out after no use for', {
    control: 'duration',
  }),
  max_grant_age: field(integer(1, 3650 * DAY).optional(), 'Sign in again after', {
    control: 'duration',
    help: 'If empty, never.',
  }),
  disable_dynamic_client_registration: field(flag.default(false), 'Let clients register themselves', {
    flag: '--registration',
    isInverted: true,
    help: 'Most MCP clients can connect in no other way. Users still sign in, and must allow each one.',
  }),
  enable_cimd: field(flag.optional(), 'Clients with a metadata document', {
    flag: '--cimd',
    choices: { '': 'Admitted while clients may register themselves', true: 'Always admitted', false: 'Never admitted' },
    control: 'toggle',
  }),
  enable_dpop: field(flag.default(false), 'Let clients bind tokens to a key (DPoP)', {
    flag: '--dpop',
    help: 'Only if your server checks their proofs, as the gateway and Postern’s SDK do.',
  }),
  enable_id_jag: field(flag.default(false), 'Let organizations’ providers authorize clients (ID-JAG)', {
    flag: '--id-jag',
    help: 'MCP’s enterprise-managed authorization: their IT department decides, and users see no consent page.',
  }),
  client_policy: clientPolicyField,
  token_issuer: field(z.enum(['resource', 'root']).default('resource'), 'Issuer in tokens', {
    choices: { resource: 'This server’s own', root: 'Postern’s URL' },
  }),
  logo_uri: field(secureUrl.optional(), 'Logo URL', {
    flag: '--logo-url',
    control: 'code',
    help: 'Its sign-in pages show this in place of your branding’s logo.',
  }),
  documentation_uri: field(webUrl.optional(), 'Documentation URL', { flag: '--documentation-url', control: 'url' }),
  connection_ids: field(setOf(text(128), 100).default([]), 'Ways to sign in', {
    flag: '--connection',
    control: 'words',
    references: 'connection',
    help: 'Without any, the server uses every default connection.',
  }),
  gateway: field(gatewaySchema.optional(), 'Gateway', { members: gatewayPatchSchema }),
  disabled: disabledField,
});

export const newResourceSchema = resourceSchema.extend({
  id: field(chosenId.optional(), 'ID', {
    control: 'code',
    help: 'It is part of the issuer’s URL. Without it, Postern makes one.',
  }),
});
export const resourcePatchSchema = resourceSchema.extend({
  gateway: field(gatewayPatchSchema.optional(), 'Gateway', { members: gatewayPatchSchema }),
});
