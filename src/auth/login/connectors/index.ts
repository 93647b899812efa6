import { isExternalType } from '../../../modules/connections/connections.js';
import type { ConnectionType } from '../../../modules/connections/schemas.js';
import { bridge } from './bridge.js';
import type { Connector } from './connector.js';
import { password } from './password.js';
import { provider } from './provider.js';

export const CONNECTORS = { bridge, password, provider };

export const connectorOf = (type: ConnectionType): Connector<ConnectionType> =>
  CONNECTORS[isExternalType(type) ? 'provider' : type];
