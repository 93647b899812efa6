import type { DownstreamTokens } from '../downstream/refresh.js';
import type { Pages } from '../http/pages.js';
import type { Authority } from '../tokens/authority.js';
import type { OpenCalls } from './open-calls.js';
import type { Upstreams } from './upstreams.js';

export interface GatewayServices extends Authority {
  pages: Pages;
  upstreams: Upstreams;
  openCalls: OpenCalls;
  downstreamTokens: DownstreamTokens;
}
