// The grant types of the token endpoint. Add one line here for each.

export { authorizationCode } from './authorization-code.js';
export { clientCredentials } from './client-credentials.js';
export { jwtBearer } from './jwt-bearer.js';
export { refreshToken } from './refresh-token.js';
