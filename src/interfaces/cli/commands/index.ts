import type { Command } from 'commander';
import { readManifest } from '../../../management/manifest.js';
import { type Customization, EntityCommands } from '../entity-commands.js';
import { clients } from './clients.js';
import { connections } from './connections.js';
import { credentials } from './credentials.js';
import { operators } from './operators.js';
import { organizations } from './organizations.js';
import { resources } from './resources.js';
import { users } from './users.js';

const CUSTOMIZATIONS: Partial<Record<string, Customization>> = {
  resources,
  connections,
  organizations,
  clients,
  users,
  credentials,
  operators,
};

/** Their commands are written by hand: domains are under `orgs`, and events can be followed. */
const HAND_WRITTEN = ['domains', 'events'];

/** Adds a group of commands for each type of object in the registry. */
export function addEntities(program: Command): void {
  const entities = readManifest().entities.filter(({ plural }) => !HAND_WRITTEN.includes(plural));
  for (const entity of entities) new EntityCommands(program, entity, CUSTOMIZATIONS[entity.plural]);
}
