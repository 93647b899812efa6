import { clients } from '../../../modules/clients/index.js';
import { credentials } from '../../../modules/credentials/index.js';
import type { Client, Connection, Resource } from '../../../sdk/types.js';
import { checks, type Field, Inputs, pairs, select } from './fields.js';
import type { Section } from './form.js';

const inputs = new Inputs(clients.fields);

const NAME = inputs.get('name');
const CLAIMS = inputs.get('custom_claims', pairs(inputs.get('custom_claims'), ['key', 'value']));
const ADVANCED: Section = { isAdvanced: true, fields: inputs.pick('description', 'jwks_uri') };

export function organizationClientSections(...first: Field[]): Section[] {
  return [{ fields: [...first, ...inputs.pick('name', 'scopes', 'audience'), CLAIMS, inputs.get('expiry')] }, ADVANCED];
}

export function serverClientSections(server: Resource, signsIn: boolean, client?: Client): Section[] {
  const names = new Set([...server.scopes.map(({ name }) => name), ...(client?.scopes ?? [])]);
  const options = [...names].map((name) => ({
    value: name,
    label: name,
    note: server.scopes.find((scope) => scope.name === name)?.description,
  }));
  const help = signsIn ? 'The most that a user can allow it. With none ticked, any.' : undefined;
  const scopes = options.length ? [inputs.get('scopes', { ...checks(options), help })] : [];
  if (!signsIn)
    return [{ fields: [NAME, ...scopes, CLAIMS, inputs.get('expiry', { help: 'If empty, the server’s.' })] }, ADVANCED];
  const redirectUris = inputs.get('redirect_uris', { isRequired: true, help: 'One a line.' });
  return [
    { fields: [NAME, redirectUris, ...inputs.pick(...(client ? [] : ['public']), 'skip_consent'), ...scopes] },
    ADVANCED,
  ];
}

const credentialInputs = new Inputs(credentials.fields);

/** `boundId` stays an option even if that bridge was deleted, so that saving never widens the credential's access. */
export function credentialSections(bridges: Connection[], boundId?: string): Section[] {
  const choices = new Map([['', 'Any'], ...bridges.map(({ id, name }): [string, string] => [id, `${name} (${id})`])]);
  if (boundId && !choices.has(boundId)) choices.set(boundId, boundId);
  const bridge = credentialInputs.get('connection_id', { ...select([...choices]), label: 'Login connection' });
  return [{ fields: [...credentialInputs.pick('name', 'description', 'scopes'), bridge] }];
}
