import { path } from '../../../sdk/management.js';
import type { Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { pair } from '../flags.js';
import { readKeyFile } from '../key-file.js';
import { UsageError } from '../usage.js';
import { addPinning } from './pinning.js';
import { addSecrets, printClient } from './secrets.js';

function claims(text: string, earlier: Json[] = []): Json[] {
  const [key, value] = pair(text, 'key=value');
  return [...earlier, { key, value }];
}

function createRequest({ organization_id: organization, resource_id: resource, ...body }: Json): [string, Json] {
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

export const clients: Customization = {
  columns: { KIND: kindOf, OWNER: (item) => item.organization_id ?? item.resource_id },
  flags: { custom_claims: { usage: '--claim <key=value>', collect: claims }, jwks: { resolve: readKeyFile } },
  createExamples: [
    '--org acme --name Deployer --scope deploy:applications --audience api.example.com --claim environment=production --expiry 900',
    '--resource todo --name "Nightly agent" --scope todo:read',
    '--resource todo --name Desktop --redirect-uri http://localhost/callback --public',
  ],
  updateExample: '--scope deploy:read --expiry 600',
  createRequest,
  envLine: ({ resource_id: id }, base) => `TOKEN_URL=${base}${id ? path`/resources/${String(id)}` : ''}/oauth/token`,
  // New keys replace the old keys, whether those were in jwks or at jwks_uri.
  preparePatch: (patch) => (patch.jwks || patch.jwks_uri ? { jwks: null, jwks_uri: null, ...patch } : patch),
  show,
  addMore({ group }) {
    addSecrets(group, '/clients', 'm2morg_123', '');
    addPinning(group);
  },
};
