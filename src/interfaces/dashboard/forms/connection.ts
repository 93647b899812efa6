import { DAY } from '../../../core/fields.js';
import { isExternalType } from '../../../modules/connections/connections.js';
import { MAPPED_FIELDS } from '../../../platform/providers/mapping.js';
import { isSocial } from '../../../platform/providers/presets.js';
import type { Connection, ConnectionType } from '../../../sdk/types.js';
import * as field from './fields.js';
import type { Section } from './form.js';

export interface ConnectionChoice {
  key: string;
  group: string;
  label: string;
  note: string;
  /** What the form does not ask for, or opens with. */
  preset: Partial<Connection> & { type: ConnectionType };
}

const [OWN, SOCIAL, COMPANY] = ['Your own users', 'Social login', 'Single sign-on'];

const ROWS: [key: string, group: string, label: string, note: string, preset: ConnectionChoice['preset']][] = [
  [
    'bridge',
    OWN,
    'Your own login',
    'Users sign in to your product, and your backend tells Postern who they are.',
    { type: 'bridge', name: 'Our login', require_verifier: true },
  ],
  [
    'password',
    OWN,
    'Email and password',
    'You add the users here. The quickest way to try Postern.',
    { type: 'password', name: 'Email and password' },
  ],
  ['google', SOCIAL, 'Google', 'Anyone with a Google account.', { type: 'oidc', provider: 'google', name: 'Google' }],
  ['github', SOCIAL, 'GitHub', 'Anyone with a GitHub account.', { type: 'oauth2', provider: 'github', name: 'GitHub' }],
  [
    'microsoft',
    SOCIAL,
    'Microsoft',
    'Any work or personal account.',
    { type: 'oidc', provider: 'microsoft', name: 'Microsoft' },
  ],
  ['okta', COMPANY, 'Okta', 'One Okta organization, by OIDC.', { type: 'oidc', provider: 'okta', name: 'Okta' }],
  [
    'entra',
    COMPANY,
    'Microsoft Entra ID',
    'One directory, by OIDC.',
    { type: 'oidc', provider: 'entra', name: 'Microsoft Entra ID' },
  ],
  [
    'google-workspace',
    COMPANY,
    'Google Workspace',
    'One Workspace’s domains.',
    { type: 'oidc', provider: 'google-workspace', name: 'Google Workspace' },
  ],
  ['oidc', COMPANY, 'OpenID Connect', 'Any provider that has an issuer URL.', { type: 'oidc' }],
  ['saml', COMPANY, 'SAML', 'Any provider that has SAML metadata.', { type: 'saml' }],
  ['oauth2', COMPANY, 'OAuth 2', 'A provider with no OpenID Connect.', { type: 'oauth2' }],
];

export const CONNECTION_CHOICES: ConnectionChoice[] = ROWS.map(([key, group, label, note, preset]) => ({
  key,
  group,
  label,
  note,
  preset,
}));

const isRequired = true;

const VERIFIER: field.Field = {
  ...field.select(
    'require_verifier',
    'Require the verifier',
    [
      ['true', 'Always'],
      ['', 'Always, except in local development'],
      ['false', 'Never (not safe)'],
    ],
    { help: 'Without it, someone who sends their own login link to a signed-in user can get that user’s access.' },
  ),
  read: ([typed]) => (typed ? typed === 'true' : null),
};

const SAME_PROVIDER = field.toggle('same_provider', 'This is still the same provider', {
  help: 'Needed to change its address, or the mapping of sub. Tick it only if no user’s ID can pass to someone else.',
});

function grantAgeField(): field.Field {
  const age = field.duration('max_grant_age', 'Sign in again after', {
    help: '0 means never. If empty: 7 days for an organization’s connection, 30 days for other OIDC or SAML single sign-on, and otherwise never.',
  });
  return { ...age, show: (seconds: number) => (seconds === 0 ? ['0', String(DAY)] : age.show(seconds as never)) };
}

/** The switch that lets in more people than the connection would by default. */
function wideningFields(preset: ConnectionChoice['preset'], isNew: boolean): field.Field[] {
  if (isSocial(preset))
    return [
      field.toggle('allow_anyone', 'Let anyone with such an account sign in', {
        help: 'Needed if you set no allowed domains, roles or organization.',
      }),
    ];
  const guests = field.toggle('allow_guests', 'Allow guests', {
    help: 'Lets an organization’s provider sign in addresses outside that organization’s domains.',
  });
  return isNew || preset.organization_id ? [guests] : [];
}

function endpointFields({ type, provider }: ConnectionChoice['preset'], isNew: boolean): field.Field[] {
  if (isNew && provider === 'entra') return [field.code('tenant', 'Directory (tenant) ID', { isRequired })];
  if (isNew && provider && provider !== 'okta') return [];
  if (type === 'oidc') {
    const placeholder = provider === 'okta' ? 'https://acme.okta.com' : 'https://id.example.com';
    const discovery = field.url('discovery_url', 'Discovery URL', {
      help: 'Optional. Only if the provider’s OpenID configuration is not under its issuer, as at Azure AD B2C.',
    });
    return [field.url('issuer', 'Issuer URL', { isRequired, placeholder }), ...(provider ? [] : [discovery])];
  }
  return [
    field.url('authorization_url', 'Authorization URL', { isRequired }),
    field.url('token_url', 'Token URL', { isRequired }),
    field.url('userinfo_url', 'User info URL', { isRequired }),
    field.url('revocation_url', 'Revocation URL', { help: 'Optional. The gateway ends users’ tokens there.' }),
  ];
}

function ownFields(preset: ConnectionChoice['preset'], isNew: boolean): field.Field[] {
  switch (preset.type) {
    case 'password':
      return [];
    case 'bridge':
      return [
        field.url('login_url', 'Login page URL', {
          isRequired,
          placeholder: 'https://app.example.com/login',
          help: 'Postern sends the browser here, with login_request_id in the query.',
        }),
        VERIFIER,
      ];
    case 'saml':
      return [
        field.url('idp_metadata_url', 'Metadata URL', { help: 'Best, since Postern then follows new certificates.' }),
        field.document('idp_metadata_xml', 'Metadata XML', {
          help: isNew ? 'If there is no URL, paste the XML.' : 'Paste new XML to replace what is stored.',
        }),
      ];
    default:
      return [
        ...endpointFields(preset, isNew),
        field.code('client_id', 'Client ID', { isRequired }),
        field.secret('client_secret', 'Client secret', {
          isRequired: isNew,
          help: isNew ? 'It is sealed, and never shown again.' : 'Leave it empty to keep it.',
        }),
      ];
  }
}

function providerFields(type: ConnectionType): field.Field[] {
  const oauth = [
    field.words('scopes', 'Scopes to ask the provider for', { help: 'If empty, the usual ones.' }),
    field.pairs('authorization_params', 'More parameters for its sign-in', 'record', [
      ['Parameter', 'audience'],
      ['Value', ''],
    ]),
  ];
  return [
    ...(type === 'saml' ? [] : oauth),
    field.pairs(
      'claim_mapping',
      'Claim mapping',
      'record',
      [
        ['Field', 'roles'],
        ['From the claim', 'app_roles'],
      ],
      {
        help: `The fields are ${MAPPED_FIELDS.join(', ')}. A test sign-in shows the claims.`,
      },
    ),
    field.code('organization_claim', 'Claim with the user’s organization'),
    ...(type === 'oidc'
      ? [
          field.code('id_jag_tenant', 'Tenant in its identity assertions', {
            help: 'Only if its ID-JAGs have a tenant claim.',
          }),
        ]
      : []),
    field.toggle('trust_email', 'Count an address as verified if the provider does not say'),
  ];
}

/** `organization` is the field for choosing one, which only a new connection has. */
export function connectionSections(preset: ConnectionChoice['preset'], organization?: field.Field): Section[] {
  const [isExternal, isNew] = [isExternalType(preset.type), organization !== undefined];
  const needsDomains = preset.provider === 'google-workspace';
  const domains = field.words('allowed_domains', 'Allowed email domains', {
    placeholder: 'example.com',
    help: needsDomains
      ? 'The Workspace’s domains. An organization’s count too.'
      : 'Only verified addresses there get in.',
  });
  const chooser = organization ? [organization] : [];
  return [
    {
      fields: [
        field.text('name', 'Name', { isRequired, help: 'Users see it when there is more than one way to sign in.' }),
        ...ownFields(preset, isNew),
        ...(isExternal && !isNew ? [SAME_PROVIDER] : []),
        ...(isExternal ? [...chooser, domains, ...wideningFields(preset, isNew)] : []),
        field.toggle('default', 'Use it by default', {
          help: 'It serves every MCP server that names no connection of its own.',
        }),
      ],
    },
    {
      title: 'Who gets what',
      isAdvanced: true,
      fields: [
        ...(isExternal ? [] : [...chooser, domains]),
        field.pairs(
          'role_scopes',
          'Scopes by role or group',
          'record of lists',
          [
            ['Role or group', 'editor'],
            ['May get', 'todo:read todo:write'],
          ],
          {
            help: 'With any entry, a user who has none of these roles is refused.',
          },
        ),
        grantAgeField(),
      ],
    },
    ...(isExternal ? [{ title: 'Claims', isAdvanced: true, fields: providerFields(preset.type) }] : []),
  ];
}
