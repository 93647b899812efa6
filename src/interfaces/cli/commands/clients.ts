import { path } from '../../../sdk/management.js';
import type { Json } from '../connect.js';
import type { Noun } from '../entity-commands.js';
import { DESCRIPTION, type Flag, list, NAME, pair, repeated } from '../flags.js';
import { readKeyFile } from '../key-file.js';
import { status } from '../output.js';
import { UsageError } from '../usage.js';
import { ORGANIZATION } from './organizations.js';
import { addPinning } from './pinning.js';
import { resourceId } from './resources.js';
import { addSecrets, OWN_SECRET, printClient } from './secrets.js';

const OWNERS: Flag[] = [
  ORGANIZATION,
  {
    usage: '--resource <id>',
    field: 'resource_id',
    help: 'of this resource',
    resolve: resourceId,
  },
];

function claims(text: string, earlier: Json[] = []): Json[] {
  const [key, value] = pair(text, 'key=value');
  return [...earlier, { key, value }];
}

function locate({ organization_id: organization, resource_id: resource, ...body }: Json): [string, Json] {
  if (!organization === !resource) throw new UsageError('give either --org or --resource');
  if (resource && body.audience)
    throw new UsageError("--audience needs --org: a resource's client has the resource's audience");
  if (organization && (body.redirect_uris || body.public || body.skip_consent)) {
    throw new UsageError('--redirect-uri, --public and --skip-consent need --resource');
  }
  return [
    organization ? path`/organizations/${String(organization)}/clients` : path`/resources/${String(resource)}/clients`,
    body,
  ];
}

function kindOf({ kind, redirect_uris, pinned }: Json): string {
  if (kind === 'metadata_document') return pinned ? 'pinned document' : 'document';
  if (kind === 'self_registered') return 'self-registered';
  if (kind === 'embedded') return 'embed.js';
  return redirect_uris ? 'sign-in' : 'machine';
}

function show(client: Json, answer: Json): void {
  const { client_id: _, ...fields } = client;
  const custom_claims = (client.custom_claims as Json[]).map(({ key, value }) => ({ claim: `${key}=${value}` }));
  const jwks = (client.jwks as { keys: Json[] } | undefined)?.keys.map(({ kty, crv, kid }) => ({ kty, crv, kid }));
  printClient({ ...fields, kind: kindOf(client), custom_claims, ...(jwks && { jwks }) }, answer.plain_secret);
}

export const clients: Noun = {
  plural: 'clients',
  singular: 'client',
  summary: 'machine clients, and the apps that users sign in to',
  route: '/clients',
  sampleId: 'm2morg_123',
  columns: {
    ID: (item) => item.id,
    NAME: (item) => item.name,
    KIND: kindOf,
    OWNER: (item) => item.organization_id ?? item.resource_id,
    SCOPES: (item) => item.scopes,
    STATUS: status,
  },
  filters: OWNERS,
  flags: [
    NAME,
    DESCRIPTION,
    { usage: '--scope <scope>', field: 'scopes', help: 'a scope that it may get; repeatable', collect: list },
    {
      usage: '--audience <audience>',
      field: 'audience',
      help: "an API that an organization's client calls, taken whole; repeatable",
      collect: repeated,
    },
    {
      usage: '--claim <key=value>',
      field: 'custom_claims',
      help: 'a claim for its tokens; repeatable',
      collect: claims,
    },
    { usage: '--expiry <seconds>', field: 'expiry', help: "its tokens' lifetime (3600, or the resource's)" },
    {
      usage: '--public-key <file>',
      field: 'jwks',
      help: 'for private_key_jwt: a PEM, JWK or JWK set file',
      resolve: readKeyFile,
    },
    { usage: '--jwks-uri <url>', field: 'jwks_uri', help: 'or where its keys are published' },
    {
      usage: '--redirect-uri <uri>',
      field: 'redirect_uris',
      help: "makes a resource's client a sign-in client; repeatable",
      collect: repeated,
    },
    { usage: '--skip-consent', field: 'skip_consent', help: 'for an app of your own with an https redirect', on: true },
  ],
  create: {
    flags: [
      ...OWNERS,
      { usage: '--public', field: 'public', help: 'a sign-in client that cannot keep a secret' },
      OWN_SECRET,
    ],
    examples: [
      '--org acme --name Deployer --scope deploy:applications --audience api.example.com --claim environment=production --expiry 900',
      '--resource todo --name "Nightly agent" --scope todo:read',
      '--resource todo --name Desktop --redirect-uri http://localhost/callback --public',
    ],
    locate,
    usedAt: ({ resource_id: id }, base) => `TOKEN_URL=${base}${id ? path`/resources/${String(id)}` : ''}/oauth/token`,
  },
  update: '--scope deploy:read --expiry 600',
  deleteWarning: 'its secrets stop working, and its tokens introspect as inactive',
  // New keys replace the old, wherever those were kept.
  preparePatch: (patch) => (patch.jwks || patch.jwks_uri ? { jwks: null, jwks_uri: null, ...patch } : patch),
  show,
  addMore(group) {
    addSecrets(group, '/clients', 'm2morg_123', '');
    addPinning(group);
  },
};
