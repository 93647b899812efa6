import type { DownstreamTokens } from '../auth/downstream/refresh.js';
import type { Authority } from '../auth/tokens/authority.js';
import type { Pages } from '../platform/pages/pages.js';
import type { IdentityTokens } from './identity-tokens.js';
import type { OpenCalls } from './open-calls.js';
import type { Upstreams } from './upstreams.js';

export interface GatewayServices extends Authority {
  pages: Pages;
  upstreams: Upstreams;
  openCalls: OpenCalls;
  identityTokens: IdentityTokens;
  downstreamTokens: DownstreamTokens;
}
