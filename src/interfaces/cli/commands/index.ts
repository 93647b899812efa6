// What the commands of a type of object add to its definition, under that type's plural name.

export { clients } from './clients.js';
export { connections } from './connections.js';
export { credentials } from './credentials.js';
export { operators } from './operators.js';
export { organizations } from './organizations.js';
export { resources } from './resources.js';
export { users } from './users.js';
export { deliveries, webhooks } from './webhooks.js';
