// The login types. Each is a folder here, and its name below is a connection's `type`.

export { bridge } from './bridge/index.js';
export { oauth2 } from './oauth2/index.js';
export { oidc } from './oidc/index.js';
export { password } from './password/index.js';
export { saml } from './saml/index.js';
