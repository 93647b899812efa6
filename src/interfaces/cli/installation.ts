import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A checkout, or the folder into which npm has put Postern. */
export const INSTALL_FOLDER = fileURLToPath(new URL('../../../../', import.meta.url));

interface PackageJson {
  version: string;
  license: string;
  engines: Record<string, string>;
  dependencies: Record<string, string>;
}

export function readPackageJson(): PackageJson {
  return JSON.parse(readFileSync(join(INSTALL_FOLDER, 'package.json'), 'utf8'));
}
