import { readNamedFile } from '../../../platform/files.js';
import type { Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { keyed, ROLE_SCOPES } from '../flags.js';
import { printFields, printLines } from '../output.js';
import { readSecret } from '../prompts.js';
import { UsageError } from '../usage.js';

function readMetadata(path: string): string {
  const text = readNamedFile(path);
  if (!text.trim()) throw new Error(`${path} is empty`);
  return text;
}

/** Replacing the whole mapping would drop `sub`, and every user would then count as a new user. */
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

export const connections: Customization = {
  columns: { AT: (item) => item.login_url ?? item.issuer ?? item.authorization_url ?? item.idp_entity_id },
  flags: {
    role_scopes: ROLE_SCOPES,
    authorization_params: { usage: '--authorization-param <name=value>', collect: keyed('name=value') },
    idp_metadata_xml: { resolve: readMetadata },
    claim_mapping: {
      usage: '--map <field=claim>',
      help: 'Take a field, such as roles, from this claim. Repeatable. Other fields keep their claims, and `roles=` undoes one',
      collect: keyed('field=claim'),
    },
  },
  createExamples: [
    '--type bridge --name "Our login" --login-url https://app.example.com/login --require-verifier',
    '--id google --provider google --client-id 123.apps.googleusercontent.com --allowed-domain example.com --default',
    '--id acme-sso --type saml --name Acme --org acme --idp-metadata-file acme.xml --default',
  ],
  updateExample: '--role-scopes editor=todo:read,todo:write --role-scopes viewer=todo:read',
  prepare,
  preparePatch: keepMapping,
  done: {
    test: (answer) => [
      'Open this link, or send it to someone with an account there. It works for an hour, and grants nothing:',
      '',
      String(answer.test_url),
    ],
  },
  show,
};
