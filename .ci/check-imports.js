// Holds the rules between folders in docs/architecture.md. The linter refuses cycles between files.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';

/** A folder may import from itself, and from those that follow it. */
const LAYERS = ['server', 'interfaces', 'gateway', 'auth', 'modules', 'management', 'platform', 'core', 'sdk'];

/** Within a layer: what the first may not import. */
const FORBIDDEN = [
  ['auth/oauth/', 'auth/login/'],
  ['auth/tokens/', 'auth/oauth/'],
  ['auth/tokens/', 'auth/login/'],
  // An interface reads and changes objects only through `execute`.
  ['interfaces/', 'platform/database/'],
  ['interfaces/', 'management/objects.js'],
  ['interfaces/', 'kysely'],
];

const PACKAGE_OWNERS = {
  'oidc-provider': 'auth/oauth/',
  'better-sqlite3': 'platform/database/',
  pg: 'platform/database/',
  '@node-saml': 'platform/providers/',
};

const root = resolve(process.argv[2] ?? 'src');
const nameOf = (file) => relative(root, file).replaceAll(sep, '/');
const layerOf = (name) => LAYERS.indexOf(name.split('/')[0]);

function fault(from, specifier) {
  const isPackage = !specifier.startsWith('.');
  const to = isPackage ? specifier : nameOf(resolve(root, dirname(from), specifier));
  const forbidden = FORBIDDEN.find(([importer, imported]) => from.startsWith(importer) && to.startsWith(imported));
  if (forbidden) return `${forbidden[0]} may not import ${forbidden[1]}`;
  if (!isPackage) {
    const isAllowed =
      layerOf(to) >= layerOf(from) || (from.startsWith('platform/database/') && to.startsWith('../migrations/'));
    return isAllowed ? undefined : `${LAYERS[layerOf(from)]}/ may not import from ${to.split('/')[0]}/`;
  }
  const owner = PACKAGE_OWNERS[specifier.split('/')[0]] ?? '';
  if (!from.startsWith(owner)) return `only ${owner} may`;
  return from.startsWith('sdk/') && !/^(jose$|node:)/.test(specifier) ? 'sdk/ depends on jose alone' : undefined;
}

const files = readdirSync(root, { recursive: true })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => nameOf(join(root, name)));
const faults = files.flatMap((name) => {
  if (layerOf(name) < 0) return `${name}: its folder is in no layer`;
  const specifiers = readFileSync(join(root, name), 'utf8').matchAll(/(?:\bfrom |\bimport[ (])'([^']+)'/g);
  return [...specifiers].flatMap(([, specifier]) => {
    const reason = fault(name, specifier);
    return reason ? `${name} imports ${specifier}: ${reason}` : [];
  });
});

console.log(faults.join('\n') || `The imports of ${files.length} files follow the layers.`);
process.exitCode = faults.length ? 1 : 0;
