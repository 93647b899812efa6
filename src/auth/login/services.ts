import type { Logger } from 'pino';
import type { PasswordHasher } from '../../modules/passwords/hasher.js';
import type { Pages } from '../../platform/pages/pages.js';
import type { SamlThreads } from '../../platform/providers/saml-threads.js';
import type { OAuthServices } from '../oauth/services.js';

export interface LoginServices extends OAuthServices {
  pages: Pages;
  log: Logger;
  hasher: PasswordHasher;
  samlThreads: SamlThreads;
}
