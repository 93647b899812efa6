// Runs before the build that npm starts by itself, to say why there is no compiler where there is none.
import { createRequire } from 'node:module';

const { npm_config_global, npm_config_location } = process.env;
const isGlobal = npm_config_global === 'true' || npm_config_location === 'global';

try {
  createRequire(import.meta.url).resolve('typescript/package.json');
} catch {
  // npm 11 passes --global on to the install in its clone, which then gets no development packages.
  const gitAdvice = '; from a git URL, run `npm pack URL` and install that tarball, or use npm 12';
  console.error(
    `postern: cannot build without TypeScript. In a checkout, run \`npm ci\` first${isGlobal ? gitAdvice : ''}`,
  );
  process.exitCode = 1;
}
