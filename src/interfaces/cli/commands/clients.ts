import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { decodeText } from '../../../core/index.js';
import { readNamedFile } from '../../../platform/files.js';
import { path } from '../../../sdk/management.js';
import { connect, type Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { pair } from '../flags.js';
import { readKeyFile } from '../key-file.js';
import { report } from '../output.js';
import { addExamples, UsageError } from '../usage.js';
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

const SAMPLE = 'https://app.example.com/client.json';

async function readDocument(file: string): Promise<unknown> {
  const text = file === '-' ? decodeText(await buffer(process.stdin)) : readNamedFile(file);
  const source = file === '-' ? 'standard input' : file;
  let document: unknown;
  try {
    document = JSON.parse(text);
  } catch (cause) {
    throw new Error(`${source} is not valid JSON: ${(cause as Error).message}`, { cause });
  }
  // The API would treat null or "" as no document, and pin the fetched document instead.
  if (!document) throw new Error(`${source} must hold a JSON object`);
  return document;
}

function addPinning(group: Command): void {
  addExamples(group.command('pin <url>'), SAMPLE, `${SAMPLE} --file client.json`)
    .description("fix a client's metadata document, so that it is no longer fetched")
    .option('--file <file>', 'the document, if Postern cannot fetch it; - is standard input')
    .action(async (id: string, { file }: { file?: string }) => {
      const body = { document: file === undefined ? undefined : await readDocument(file) };
      const answer = await connect(group)('POST', path`/clients/${id}:pin`, body);
      const { name, fetch_time, redirect_uris } = answer.client as Json;
      report(group, answer, [
        `Pinned ${name} as of ${fetch_time}, with the redirect URIs:`,
        ...(redirect_uris as string[]).map((uri) => `  ${uri}`),
      ]);
    });

  addExamples(group.command('unpin <url>'), SAMPLE)
    .description('undo pin')
    .action(async (id: string) => {
      const answer = await connect(group)('POST', path`/clients/${id}:unpin`);
      report(group, answer, ['The document will be fetched again at its next use.']);
    });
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
