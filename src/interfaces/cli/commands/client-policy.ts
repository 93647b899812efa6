import { InvalidArgumentError } from 'commander';
import type { ClientPolicy } from '../../../sdk/types.js';
import { sendChange, withDryRun } from '../changes.js';
import type { EntityCommands } from '../entity-commands.js';
import { type Flag, list } from '../flags.js';
import { report } from '../output.js';

export const CLIENT_POLICY: Partial<Flag> = {
  usage: '--allow-client <entry>',
  help: "approve only these apps: a redirect host, app scheme, loopback, metadata document's URL, or none (all)",
  collect(text, { allow }: ClientPolicy = { allow: [] }) {
    // An unset shell variable must not block every app.
    if (!text.trim()) throw new InvalidArgumentError('Name an entry, or write none to approve no app.');
    return { allow: text === 'none' ? allow : list(text, allow) };
  },
};

export function addAllow(commands: EntityCommands): void {
  const { name } = commands.entity;
  const allowing = commands
    .addById(
      'allow',
      'add to the approved apps in its client_policy',
      async ({ api, route, read }, command) => {
        const policy = (await read()).client_policy as ClientPolicy | undefined;
        // Creating a policy here would block every other app.
        if (!policy) {
          throw new Error(
            `this ${name} has no client_policy, so it allows every app; set one with update --allow-client`,
          );
        }
        const answer = await sendChange(command, api, {
          method: 'PATCH',
          route,
          body: { client_policy: { allow: [...policy.allow, ...command.args.slice(1)] } },
        });
        if (!answer) return;
        const { allow } = (answer[name] as { client_policy: ClientPolicy }).client_policy;
        report(command, answer, [`The ${name} allows ${allow.join(', ')}.`]);
      },
      'claude.ai cursor:',
    )
    .argument('<entry...>', "a redirect host, an app's scheme, loopback, or a metadata document's URL");
  withDryRun(allowing);
}
