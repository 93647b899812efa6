import { z } from 'zod';
import { DAY, flag, integer, setOf, text } from '../../../core/fields.js';
import { field } from '../../../management/field-info.js';
import { disabledField, reference } from '../../../management/shapes.js';
import { MAPPED_FIELDS } from '../../../platform/providers/mapping.js';
import { PROVIDERS } from '../../../platform/providers/presets.js';
import { domainName } from '../../domains/domains.js';
import { roleScopesField } from '../../resources/role-scopes.js';

/** The fields of every connection. */
export const commonFields = {
  name: field(text(200), 'Name', { help: 'Users see it when there is more than one way to sign in.' }),
  organization_id: reference('organization', 128, {
    isFixed: true,
    help: 'For a customer’s own provider. Addresses in that organization’s domains then lead to it.',
  }),
  default: field(flag.optional(), 'Use it by default', {
    help: 'It serves every MCP server that names no connection of its own.',
  }),
  max_grant_age: field(integer(0, 3650 * DAY).optional(), 'Sign in again after', {
    control: 'duration',
    help: '0 means never. If empty: 7 days for an organization’s connection, 30 days for other OIDC or SAML single sign-on, and otherwise never.',
  }),
  allowed_domains: field(setOf(domainName, 200).default([]), 'Allowed email domains', {
    flag: '--allowed-domain',
    control: 'words',
    placeholder: 'example.com',
    help: 'Only verified addresses there get in. Your own login must post email_verified: true.',
  }),
  role_scopes: roleScopesField('Limits only the users of this connection. To limit everyone, set it on the server.'),
  disabled: disabledField,
};

const claimMapping = z.strictObject(Object.fromEntries(MAPPED_FIELDS.map((name) => [name, text(500).optional()])));

/** The fields of every login type that sends users to an identity provider. */
export const providerFields = {
  provider: field(z.enum(PROVIDERS).optional(), 'Provider', {
    isFixed: true,
    help: 'It fills in the type, the name and its own URLs.',
  }),
  claim_mapping: field(claimMapping.default({}), 'Claim mapping', {
    flag: '--map',
    sides: [
      ['Field', 'roles'],
      ['From the claim', 'app_roles'],
    ],
    help: `The fields are ${MAPPED_FIELDS.join(', ')}. A test sign-in shows the claims.`,
  }),
  organization_claim: field(text(500).optional(), 'Claim with the user’s organization', { control: 'code' }),
  trust_email: field(flag.optional(), 'Count an address as verified if the provider does not say'),
  allow_guests: field(flag.optional(), 'Allow guests', {
    help: 'Lets an organization’s provider sign in addresses outside that organization’s domains.',
  }),
};
