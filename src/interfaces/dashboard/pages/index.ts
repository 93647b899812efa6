// Each function that is exported here adds its pages to the router.

export { addActivity } from './activity.js';
export { addApprovals } from './approvals.js';
export { addBranding } from './branding.js';
export { addClients } from './clients.js';
export { addConnections } from './connections.js';
export { addConsents } from './consents.js';
export { addCredentials } from './credentials.js';
export { addKeys } from './keys.js';
export { addOperators } from './operators.js';
export { addOrganizations } from './organizations.js';
export { addOverview } from './overview.js';
export { addProfile } from './profile.js';
export { addSecondFactor } from './second-factor.js';
export { addServers } from './servers.js';
export { addTimelines } from './timelines.js';
export { addUsers } from './users.js';
export { addWebhooks } from './webhooks.js';
