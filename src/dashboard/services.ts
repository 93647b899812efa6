import type { Trace } from '../activity/trace.js';
import type { Branding } from '../directory/branding.js';
import type { LoginServices } from '../login/services.js';
import type { Request } from '../sdk/management.js';
import type { WriteGuard } from '../store/write-guard.js';

export interface DashboardServices extends LoginServices {
  /** The management API, which api/ owns. So a page can do only what a call can, and is recorded as one is. */
  apiAs(author: Trace, guard?: WriteGuard): Request;
  branding: Branding;
}
