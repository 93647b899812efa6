import type { Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { addSecrets, printClient } from './secrets.js';

function show(credential: Json, answer: Json): void {
  const { id, name, description, scopes, connection_id, created_by, secrets, disabled, create_time } = credential;
  const shown = { id, name, description, scopes, connection_id, created_by, secrets, disabled, create_time };
  printClient(shown, answer.plain_secret, 'POSTERN_');
}

export const credentials: Customization = {
  filters: ['search', 'held_by'],
  createExamples: ['--name "Login backend" --scope postern:bridge --connection login'],
  updateExample: '--scope postern:bridge,postern:introspect',
  envLine: (_item, base) => `POSTERN_URL=${base}`,
  show,
  addMore: ({ group }) => addSecrets(group, '/credentials', 'cred_123', 'POSTERN_'),
};
