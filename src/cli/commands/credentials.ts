import type { Json } from '../connect.js';
import { DESCRIPTION, list, NAME } from '../flags.js';
import type { Noun } from '../nouns.js';
import { printFields, printLines, status } from '../output.js';

function show({ id, name, description, scopes, secrets, disabled, create_time }: Json, answer: Json): void {
  const summaries = (secrets as Json[]).map(
    (secret) => `...${secret.secret_suffix} (last used: ${secret.last_used_time ?? 'never'})`,
  );
  printFields({ id, name, description, scopes, secrets: summaries, disabled, create_time });
  if (!answer.plain_secret) return;
  printLines(
    '',
    'The secret is shown only now:',
    '',
    `POSTERN_CLIENT_ID=${id}`,
    `POSTERN_CLIENT_SECRET=${answer.plain_secret}`,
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
    DESCRIPTION,
  ],
  create: { examples: ['--name "Login backend" --scope postern:bridge'] },
  update: '--scope postern:bridge,postern:introspect',
  deleteWarning: 'its secret and its tokens stop working',
  show,
};
