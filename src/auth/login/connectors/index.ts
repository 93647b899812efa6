import type { ConnectionType } from '../../../modules/connections/schemas.js';
import { bridge } from './bridge.js';
import type { Connector } from './connector.js';
import { oauth } from './oauth.js';
import { password } from './password.js';
import { saml } from './saml.js';

export const CONNECTORS: { [Type in ConnectionType]: Connector<Type> } = {
  bridge,
  password,
  oidc: oauth,
  oauth2: oauth,
  saml,
};
