import type { LoginServices } from '../../auth/login/services.js';
import type { Branding } from '../../modules/branding/branding.js';
import type { WriteGuard } from '../../platform/database/write-guard.js';
import type { Trace } from '../../platform/events/trace.js';
import type { Request } from '../../sdk/management.js';

export interface DashboardServices extends LoginServices {
  /** The management API, which api/ owns. So a page can do only what a call can, and is recorded as one is. */
  apiAs(author: Trace, guard?: WriteGuard): Request;
  branding: Branding;
}
