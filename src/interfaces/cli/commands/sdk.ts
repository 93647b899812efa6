import { execFile } from 'node:child_process';
import { copyFile, mkdir, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Command } from 'commander';
import { shellWord } from '../../../core/index.js';
import { INSTALL_FOLDER, readPackageJson } from '../installation.js';
import { report } from '../output.js';
import { addExamples } from '../usage.js';

const COMPILED = fileURLToPath(new URL('../../../sdk/', import.meta.url));
const BROWSER = fileURLToPath(new URL('../../../gateway/browser/', import.meta.url));

const README = `# postern-sdk

Checks the access tokens of a Postern server, and calls its management API. It is \`postern/sdk\` without the server.

\`\`\`js
import { expressAuth, Postern, validateToken } from 'postern-sdk';
\`\`\`

Its manual is \`docs/sdk.md\` in Postern.
`;

function sdkManifest(): object {
  const { version, license, engines, dependencies } = readPackageJson();
  return {
    name: 'postern-sdk',
    version,
    description: "Checks Postern's access tokens, and calls its management API",
    license,
    private: true,
    type: 'module',
    engines,
    main: './index.js',
    types: './index.d.ts',
    exports: {
      '.': { types: './index.d.ts', default: './index.js' },
      './embed': { types: './embed.d.ts', default: './embed.js' },
      './package.json': './package.json',
    },
    dependencies: { jose: dependencies.jose },
  };
}

async function fillPackage(folder: string): Promise<void> {
  for (const name of await readdir(COMPILED)) {
    if (!/\.(js|d\.ts)$/.test(name)) continue;
    // Source maps are not packed, and bundlers warn about a reference to a missing map.
    const code = await readFile(join(COMPILED, name), 'utf8');
    await writeFile(join(folder, name), code.replace(/^\/\/# sourceMappingURL=.*/m, ''));
  }
  for (const name of ['embed.js', 'embed.d.ts']) await copyFile(join(BROWSER, name), join(folder, name));
  await copyFile(join(INSTALL_FOLDER, 'LICENSE'), join(folder, 'LICENSE'));
  await writeFile(join(folder, 'README.md'), README);
  await writeFile(join(folder, 'package.json'), `${JSON.stringify(sdkManifest(), null, 2)}\n`);
}

async function npmPack(folder: string): Promise<void> {
  // On Windows npm is a batch file. The cache folder is given because a service account may have no home folder.
  const options = { cwd: folder, shell: process.platform === 'win32' };
  const args = ['pack', './package', '--pack-destination=.', '--cache=cache', '--offline', '--no-update-notifier'];
  await promisify(execFile)('npm', args, options).catch((cause: NodeJS.ErrnoException) => {
    throw new Error(cause.code === 'ENOENT' ? 'packing the SDK needs npm on the PATH' : cause.message, { cause });
  });
}

/** Returns the tarball's path. */
async function packSdk(destination: string): Promise<string> {
  const name = `postern-sdk-${readPackageJson().version}.tgz`;
  const scratch = await mkdtemp(join(tmpdir(), 'postern-sdk-'));
  try {
    await mkdir(join(scratch, 'package'));
    await fillPackage(join(scratch, 'package'));
    await npmPack(scratch);
    await copyFile(join(scratch, name), join(destination, name)).catch((cause: NodeJS.ErrnoException) => {
      const why = cause.code === 'ENOENT' || cause.code === 'ENOTDIR' ? 'there is no such folder' : cause.code;
      throw new Error(`cannot write ${name} into ${destination}: ${why}`, { cause });
    });
    return join(destination, name);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

export function addSdk(program: Command): void {
  const command = program
    .command('sdk')
    .description('pack the SDK as postern-sdk, which your project can install without the server')
    .argument('[folder]', 'where to put the tarball', '.')
    .action(async (folder: string) => {
      const file = await packSdk(folder);
      // npm would read a/b.tgz as the name of a repository.
      const path = isAbsolute(file) || file.startsWith('..') ? file : `./${file}`;
      report(command, { file }, [`Wrote ${file}. Install it with:`, `  npm install ${shellWord(path)}`]);
    });
  addExamples(command, '', '../my-mcp-server');
}
