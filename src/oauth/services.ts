import type { KeyCache } from '../http/key-cache.js';
import type { Limits } from '../http/limits.js';
import type { Authority } from '../tokens/authority.js';
import type { ClientDocuments } from './client-documents.js';
import type { ClientKeys } from './client-keys.js';
import type { ProviderPool } from './provider/pool.js';

export interface OAuthServices extends Authority {
  providers: ProviderPool;
  limits: Limits;
  clientKeys: ClientKeys;
  /** Of organizations' identity providers. */
  providerKeys: KeyCache;
  documents: ClientDocuments;
}
