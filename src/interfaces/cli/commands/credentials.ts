import { addRecover } from '../../../server/commands/recovery.js';
import type { Json } from '../connect.js';
import type { Noun } from '../entity-commands.js';
import { DESCRIPTION, list, NAME } from '../flags.js';
import { status } from '../output.js';
import { addSecrets, OWN_SECRET, printClient } from './secrets.js';

function show(
  { id, name, description, scopes, connection_id, secrets, disabled, create_time }: Json,
  answer: Json,
): void {
  printClient(
    { id, name, description, scopes, connection_id, secrets, disabled, create_time },
    answer.plain_secret,
    'POSTERN_',
  );
}

export const credentials: Noun = {
  plural: 'credentials',
  singular: 'credential',
  member: 'client',
  summary: 'the ids and secrets that may call the management API',
  route: '/credentials',
  sampleId: 'cred_123',
  columns: { ID: (item) => item.id, NAME: (item) => item.name, SCOPES: (item) => item.scopes, STATUS: status },
  flags: [
    NAME,
    {
      usage: '--scope <scope>',
      field: 'scopes',
      help: 'postern:admin, postern:read, postern:bridge, postern:clients or postern:introspect; repeatable',
      collect: list,
    },
    { usage: '--connection <id>', field: 'connection_id', help: 'limit its postern:bridge to this one bridge' },
    DESCRIPTION,
  ],
  create: {
    flags: [OWN_SECRET],
    examples: ['--name "Login backend" --scope postern:bridge --connection login'],
    usedAt: (_item, base) => `POSTERN_URL=${base}`,
  },
  update: '--scope postern:bridge,postern:introspect',
  deleteWarning: 'its secret and its tokens stop working',
  show,
  addMore(group) {
    addSecrets(group, '/credentials', 'cred_123', 'POSTERN_');
    addRecover(group);
  },
};
