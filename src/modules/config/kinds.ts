import { clients } from './clients.js';
import { connections } from './connections.js';
import type { Section } from './format.js';
import type { Kind } from './kind.js';
import { organizations } from './organizations.js';
import { resources } from './resources.js';
import type { Objects } from './stored.js';

export const KINDS: { [Each in Section]: Kind<Objects[Each]> } = { organizations, connections, resources, clients };
