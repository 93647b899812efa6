import type { Trace } from '../activity/trace.js';
import type { Branding } from '../directory/branding.js';
import type { LoginServices } from '../login/services.js';
import type { Request } from '../sdk/management.js';

export interface DashboardServices extends LoginServices {
  /** The management API, which api/ owns. So a page can do only what a call can, and is recorded as one is. */
  apiAs(author: Trace): Request;
  branding: Branding;
}
