export const AUTH_METHODS = ['none', 'client_secret_basic', 'client_secret_post', 'private_key_jwt'] as const;
export const USER_GRANT_TYPES = ['authorization_code', 'refresh_token'];
export const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
