import type { Logger } from 'pino';
import type { PasswordHasher } from '../directory/password-hasher.js';
import type { Pages } from '../http/pages.js';
import type { OAuthServices } from '../oauth/services.js';
import type { SamlThreads } from '../providers/saml-threads.js';

export interface LoginServices extends OAuthServices {
  pages: Pages;
  log: Logger;
  hasher: PasswordHasher;
  samlThreads: SamlThreads;
}
