import { createRegistry } from '../management/registry.js';
import * as modules from './index.js';

export const registry = createRegistry(Object.values(modules));
