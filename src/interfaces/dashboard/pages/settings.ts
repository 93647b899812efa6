import { LIST_PATHS } from '../names.js';
import type { Frame, Link } from '../request.js';

export const SETTINGS = '/dashboard/settings';

const TABS: Link[] = [
  { label: 'API credentials', url: LIST_PATHS.credential },
  { label: 'Signing keys', url: `${SETTINGS}/keys` },
  { label: 'Branding', url: `${SETTINGS}/branding` },
  { label: 'Operators', url: LIST_PATHS.operator },
];

export const SETTINGS_FRAME: Frame = { section: 'settings', title: 'Settings', tabs: TABS };
