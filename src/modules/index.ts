// The registry. Every interface reads the entities, settings and operations that are exported here.

export { branding } from './branding/index.js';
export * from './clients/index.js';
export * from './config/index.js';
export * from './connections/index.js';
export { getAuthRequest, postSignedInUser } from './connections/login-requests.js';
export * from './consents/index.js';
export * from './credentials/index.js';
export { findBackendRefusal } from './credentials/refusals.js';
export * from './doctor/index.js';
export * from './domains/index.js';
export { findDeleted } from './events/deleted.js';
export { countEvents, events } from './events/index.js';
export * from './keys/index.js';
export * from './operators/index.js';
export { operatorPolicy } from './operators/policy.js';
export * from './operators/profile.js';
export { confirmSecondFactor, offerSecondFactor, removeSecondFactor } from './operators/second-factor.js';
export * from './organizations/index.js';
export * from './resources/index.js';
export * from './users/index.js';
export { listUserRights } from './users/rights.js';
export * from './webhooks/deliveries.js';
export * from './webhooks/index.js';
