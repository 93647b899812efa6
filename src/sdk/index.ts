export type { ProofRequest } from './dpop.js';
export { PosternError, TokenError, type TokenErrorCode, WebhookError } from './errors.js';
export type { AuthInfo, GuardOptions } from './guard.js';
export { authOf, expressAuth, koaAuth } from './middleware.js';
export {
  type BridgeOrganization,
  type BridgeUser,
  type LoginRequest,
  type LoginResult,
  Postern,
  type PosternOptions,
} from './postern.js';
export { TokenSource, type TokenSourceOptions } from './token-source.js';
export type * from './types.js';
export { type ValidateOptions, validateIdentityToken, validateToken } from './validate.js';
export type { AccessTokenClaims } from './verify.js';
export {
  type EventPayload,
  type LoginHookAnswer,
  type LoginPayload,
  verifyWebhook,
  type WebhookPayload,
} from './webhooks.js';
