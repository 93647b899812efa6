import { readNamedFile } from '../../../platform/files.js';
import type { Json } from '../connect.js';
import type { Noun } from '../entity-commands.js';
import { type Flag, keyed, list, NAME, scopesBy } from '../flags.js';
import { printFields, printLines, status } from '../output.js';
import { readSecret } from '../prompts.js';
import { UsageError } from '../usage.js';
import { ORGANIZATION } from './organizations.js';

function readMetadata(path: string): string {
  const text = readNamedFile(path);
  if (!text.trim()) throw new Error(`${path} is empty`);
  return text;
}

/** Replacing the whole mapping would drop `sub`, and make every user a new one. */
function keepMapping(patch: Json, current: Json): Json {
  if (!patch.claim_mapping) return patch;
  const entries = Object.entries({ ...(current.claim_mapping as Json), ...patch.claim_mapping });
  return { ...patch, claim_mapping: Object.fromEntries(entries.filter(([, claim]) => claim)) };
}

async function prepare(fields: Json): Promise<Json> {
  const isSaml = fields.idp_metadata_url || fields.idp_metadata_xml;
  const type =
    fields.type ??
    (isSaml && 'saml') ??
    (fields.login_url && 'bridge') ??
    ((fields.issuer ?? fields.discovery_url) && 'oidc') ??
    (fields.token_url && 'oauth2');
  if (!type && !fields.provider && !fields.tenant) throw new UsageError('give --type or --provider');
  return { ...fields, type, client_secret: fields.client_secret ?? (fields.client_id && (await readSecret())) };
}

function show(connection: Json): void {
  const { id, type, callback_url, entity_id } = connection;
  printFields(connection);
  if (type === 'saml')
    printLines(
      '',
      'At the provider, set:',
      `  ACS URL (reply URL)    ${callback_url}`,
      `  Entity ID (audience)   ${entity_id}`,
    );
  else if (connection.client_id) printLines('', `At the provider, register the redirect URI ${callback_url}`);
  if (type === 'saml' || connection.client_id) printLines(`Then try it: postern connections test ${id}`);

  if (!connection.default && connection.create_time === connection.update_time) {
    console.error(
      `\nOnly resources that name it with --connection use it. For all that name none, run: postern connections update ${id} --default`,
    );
  }
  if (type !== 'bridge' || connection.require_verifier !== false) return;
  console.error(
    '\nWarning: with --no-require-verifier, someone who sends their own login link to a signed-in user can ' +
      "get that user's access. Redirect to the redirect_to that Postern answers, or post a verifier of your own. Then turn it on.",
  );
}

const BRIDGE: Flag[] = [
  { usage: '--login-url <url>', field: 'login_url', help: 'bridge: your login page' },
  {
    usage: '--require-verifier',
    field: 'require_verifier',
    help: 'bridge: require the verifier on this computer too; elsewhere it is required by default',
    on: true,
  },
];

const PROVIDER: Flag[] = [
  { usage: '--issuer <url>', field: 'issuer', help: "oidc: the provider's issuer" },
  {
    usage: '--discovery-url <url>',
    field: 'discovery_url',
    help: 'oidc: its OpenID configuration, if that is not under the issuer',
  },
  { usage: '--tenant <id>', field: 'tenant', help: "oidc: or an Entra ID directory's id" },
  { usage: '--authorization-url <url>', field: 'authorization_url', help: 'oauth2: its authorization endpoint' },
  { usage: '--token-url <url>', field: 'token_url', help: 'oauth2: its token endpoint' },
  { usage: '--userinfo-url <url>', field: 'userinfo_url', help: 'oauth2: where it says who the user is' },
  { usage: '--revocation-url <url>', field: 'revocation_url', help: "oauth2: where the gateway revokes users' tokens" },
  {
    usage: '--client-id <id>',
    field: 'client_id',
    help: "oidc, oauth2: Postern's client id there; create then asks for the secret",
  },
  {
    usage: '--secret-stdin',
    field: 'client_secret',
    help: 'oidc, oauth2: its secret, from a prompt or standard input',
    resolve: () => readSecret(),
  },
  { usage: '--scope <scope>', field: 'scopes', help: 'oidc, oauth2: what to ask it for; repeatable', collect: list },
  {
    usage: '--authorization-param <name=value>',
    field: 'authorization_params',
    help: 'oidc, oauth2: one more parameter for its sign-in, such as audience; repeatable',
    collect: keyed('name=value'),
  },
  { usage: '--idp-metadata-url <url>', field: 'idp_metadata_url', help: "saml: the provider's metadata" },
  {
    usage: '--idp-metadata-file <file>',
    field: 'idp_metadata_xml',
    help: 'saml: or a file with it',
    resolve: readMetadata,
  },
  {
    usage: '--map <field=claim>',
    field: 'claim_mapping',
    help: 'take a field, such as roles, from this claim; repeatable. Other fields keep theirs, and `roles=` undoes one',
    collect: keyed('field=claim'),
  },
  {
    usage: '--organization-claim <claim>',
    field: 'organization_claim',
    help: "the claim with the external id of the user's organization",
  },
  {
    usage: '--id-jag-tenant <tenant>',
    field: 'id_jag_tenant',
    help: 'the tenant claim of its identity assertions, if they have one',
  },
  {
    usage: '--trust-email',
    field: 'trust_email',
    help: 'count an address as verified if the provider does not say (on for saml)',
    on: true,
  },
  {
    usage: '--allow-anyone',
    field: 'allow_anyone',
    help: 'google, github, microsoft: let anyone with such an account sign in',
    on: true,
  },
  {
    usage: '--allow-guests',
    field: 'allow_guests',
    help: "let an organization's provider sign in addresses outside the organization's domains",
    on: true,
  },
];

export const connections: Noun = {
  plural: 'connections',
  singular: 'connection',
  summary: 'the ways in which users sign in',
  route: '/connections',
  sampleId: 'conn_123',
  columns: {
    ID: (item) => item.id,
    NAME: (item) => item.name,
    TYPE: (item) => item.type,
    AT: (item) => item.login_url ?? item.issuer ?? item.authorization_url ?? item.idp_entity_id,
    ORGANIZATION: (item) => item.organization_id,
    DEFAULT: (item) => item.default,
    STATUS: status,
  },
  filters: [ORGANIZATION],
  flags: [
    { ...NAME, help: "its name, which users see (the provider's)", required: false },
    { usage: '--default', field: 'default', help: 'use it for resources that name no connection', on: true },
    {
      usage: '--allowed-domain <domain>',
      field: 'allowed_domains',
      help: 'admit only verified emails there',
      collect: list,
    },
    {
      usage: '--role-scopes <role=scopes>',
      field: 'role_scopes',
      help: 'what a role or group may get',
      collect: scopesBy('role'),
    },
    {
      usage: '--max-grant-age <seconds>',
      field: 'max_grant_age',
      help: "when users must sign in again; 0 is never (7 days for an organization's, 30 for other single sign-on)",
    },
    ...BRIDGE,
    ...PROVIDER,
  ],
  create: {
    flags: [
      { usage: '--type <type>', field: 'type', help: 'bridge, password, oidc, oauth2 or saml' },
      {
        usage: '--provider <name>',
        field: 'provider',
        help: 'google, github, microsoft, okta, entra or google-workspace',
      },
      ORGANIZATION,
    ],
    examples: [
      '--type bridge --name "Our login" --login-url https://app.example.com/login --require-verifier',
      '--id google --provider google --client-id 123.apps.googleusercontent.com --allowed-domain example.com --default',
      '--id acme-sso --type saml --name Acme --org acme --idp-metadata-file acme.xml --default',
    ],
    prepare,
  },
  update: '--role-scopes editor=todo:read,todo:write --role-scopes viewer=todo:read',
  updateFlags: [
    {
      usage: '--same-provider',
      field: 'same_provider',
      help: 'confirm a new issuer, URL, entity ID or mapping of sub: no user id passes to someone else',
      on: true,
    },
  ],
  preparePatch: keepMapping,
  deleteWarning: 'its users, and their consents and grants, go with it',
  verbs: {
    test: [
      'get a link that runs a real sign-in, and shows the claims and how they were mapped',
      (answer) => [
        'Open this link, or send it to someone with an account there. It works for an hour, and grants nothing:',
        '',
        String(answer.test_url),
      ],
    ],
  },
  show,
};
