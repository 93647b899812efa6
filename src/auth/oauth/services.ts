import type { WebhookSender } from '../../modules/webhooks/sender.js';
import type { Limits } from '../../platform/http/index.js';
import type { KeyCache } from '../../platform/outbound/key-cache.js';
import type { Authority } from '../tokens/authority.js';
import type { ClientDocuments } from './client-documents.js';
import type { ClientKeys } from './client-keys.js';
import type { ProviderPool } from './provider/pool.js';

export interface OAuthServices extends Authority {
  providers: ProviderPool;
  limits: Limits;
  clientKeys: ClientKeys;
  /** The public keys of organizations' identity providers. */
  providerKeys: KeyCache;
  documents: ClientDocuments;
  webhookSender: WebhookSender;
}
