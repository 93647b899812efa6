import { z } from 'zod';
import { isExternalType } from '../../../modules/connections/connections.js';
import { connections } from '../../../modules/connections/index.js';
import { LOGIN_TYPES } from '../../../modules/connections/schemas.js';
import { isSocial, PRESETS, type Provider } from '../../../platform/providers/presets.js';
import type { Connection, ConnectionType } from '../../../sdk/types.js';
import { type Field, Inputs } from './fields.js';
import type { Section } from './form.js';

/** The form's initial values, and the values that it does not ask for. */
type Preset = Partial<Connection> & { type: ConnectionType };

export interface ConnectionChoice {
  key: string;
  group: string;
  label: string;
  note: string;
  preset: Preset;
}

const [OWN, SOCIAL, COMPANY] = ['Your own users', 'Social login', 'Single sign-on'];

function ofType(type: ConnectionType, group: string, preset?: Partial<Preset>): ConnectionChoice {
  return {
    key: type,
    group,
    label: LOGIN_TYPES[type].label,
    note: LOGIN_TYPES[type].description,
    preset: { type, ...preset },
  };
}

function ofProvider(provider: Provider, group: string, note: string): ConnectionChoice {
  const { name, types } = PRESETS[provider];
  return { key: provider, group, label: name, note, preset: { type: types[0] as ConnectionType, provider, name } };
}

const FIRST_TYPES: ConnectionType[] = ['oidc', 'saml'];
const providerTypes = (Object.keys(LOGIN_TYPES) as ConnectionType[]).filter(isExternalType);

export const CONNECTION_CHOICES = [
  ofType('bridge', OWN, { name: 'Our login', require_verifier: true }),
  ofType('password', OWN, { name: 'Email and password' }),
  ofProvider('google', SOCIAL, 'Anyone with a Google account.'),
  ofProvider('github', SOCIAL, 'Anyone with a GitHub account.'),
  ofProvider('microsoft', SOCIAL, 'Any work or personal account.'),
  ofProvider('okta', COMPANY, 'One Okta organization, by OIDC.'),
  ofProvider('entra', COMPANY, 'One directory, by OIDC.'),
  ofProvider('google-workspace', COMPANY, 'One Workspace’s domains.'),
  ...[...new Set([...FIRST_TYPES, ...providerTypes])].map((type) => ofType(type, COMPANY)),
];

const shared = new Inputs(connections.fields);

const CLAIMS = [
  'scopes',
  'authorization_params',
  'claim_mapping',
  'organization_claim',
  'id_jag_tenant',
  'trust_email',
];
const CLIENT = ['client_id', 'client_secret'];
/** These fields have their own position in the form, or are hidden. Every other field locates the provider. */
const PLACED = [...CLAIMS, ...CLIENT, 'provider', 'allow_anyone', 'allow_guests', 'token_endpoint_auth_method'];

function ownFields({ provider }: Preset, { all }: Inputs, isNew: boolean): Field[] {
  const changes: Record<string, Partial<Field> | false> = {
    issuer: provider === 'okta' && { placeholder: 'https://acme.okta.com' },
    client_secret: isNew ? { isRequired: true } : { isRequired: false, help: 'Leave it empty to keep it.' },
    idp_metadata_xml: !isNew && { help: 'Paste new XML to replace what is stored.' },
  };
  const isPreset = isNew && provider && provider !== 'okta';
  const address = all.filter(
    ({ name }) => !isPreset && !PLACED.includes(name) && !(provider && name === 'discovery_url'),
  );
  const tenant = isNew && provider === 'entra' ? [shared.get('tenant', { isRequired: true })] : [];
  const client = all.filter(({ name }) => CLIENT.includes(name));
  return [...tenant, ...address, ...client].map((field) => ({ ...field, ...changes[field.name] }));
}

/** `organization` is the field that selects an organization. Only the form for a new connection has it. */
export function connectionSections(preset: Preset, organization?: Field): Section[] {
  const [isExternal, isNew] = [isExternalType(preset.type), organization !== undefined];
  const own = new Inputs(z.object(LOGIN_TYPES[preset.type].fields));
  const workspace =
    preset.provider === 'google-workspace' ? { help: 'The Workspace’s domains. An organization’s count too.' } : {};
  const accessFields = [...(organization ? [organization] : []), shared.get('allowed_domains', workspace)];
  // The switch that lets in more people than the connection would by default.
  const widening = isSocial(preset) ? ['allow_anyone'] : isNew || preset.organization_id ? ['allow_guests'] : [];
  const external = [...shared.pick(...(isNew ? [] : ['same_provider'])), ...accessFields, ...shared.pick(...widening)];
  const claims = CLAIMS.flatMap((name) => own.all.filter((field) => field.name === name));
  return [
    {
      fields: [
        shared.get('name', { isRequired: true }),
        ...ownFields(preset, own, isNew),
        ...(isExternal ? external : []),
        shared.get('default'),
      ],
    },
    {
      title: 'Who gets what',
      isAdvanced: true,
      fields: [...(isExternal ? [] : accessFields), ...shared.pick('role_scopes', 'max_grant_age')],
    },
    ...(isExternal ? [{ title: 'Claims', isAdvanced: true, fields: claims }] : []),
  ];
}
