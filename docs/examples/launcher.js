// What the two demos share: starting Postern and other scripts, and stopping them together.
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseEnv } from 'node:util';
import { Postern } from 'postern/sdk';

// None of your settings: the example logins let anyone in.
const cleanEnv = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('POSTERN_')));
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const stopping = new AbortController();

/** Aborted when the demo is to end. */
export const { signal } = stopping;

function stop(exitCode) {
  if (!signal.aborted) process.exitCode = exitCode;
  stopping.abort();
}

/** Starts a script, and waits until it has said that it listens. */
export function start(script, variables, ...args) {
  const child = spawn(process.execPath, [here(script), ...args], {
    env: { ...cleanEnv, ...variables },
    stdio: ['ignore', 'pipe', 'inherit'],
    signal,
  });
  return new Promise((resolve, reject) => {
    child.stdout.once('data', resolve).resume();
    child.on('error', reject).once('exit', () => {
      reject(new Error(`${basename(script)} has stopped`));
      stop(1);
    });
  });
}

/** Starts Postern on a data folder of the demo's own. */
export async function startPostern(folder) {
  const port = process.env.POSTERN_PORT ?? 4000;
  const [url, dataDir] = [`http://localhost:${port}`, process.env.DEMO_DATA_DIR ?? here(`../../data/${folder}`)];
  await start('../../bin/postern.js', { POSTERN_PORT: port, POSTERN_DATA_DIR: dataDir }, 'serve');
  const admin = parseEnv(readFileSync(join(dataDir, 'credentials.env'), 'utf8'));
  const postern = new Postern({ url, clientId: admin.POSTERN_CLIENT_ID, clientSecret: admin.POSTERN_CLIENT_SECRET });
  return { url, dataDir, postern };
}

/** Creates an object, or brings the one from an earlier run up to date. */
export async function put(postern, route, id, fields) {
  try {
    await postern.request('PATCH', `${route}/${id}`, fields);
  } catch (error) {
    if (error.status !== 404) throw error;
    await postern.request('POST', route, { id, ...fields });
  }
}

export async function runDemo(run, portVariables) {
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => stop(0));
  await run().catch((error) => {
    console.error(`The demo could not start: ${error.message}. ${portVariables} move its ports.`);
    stop(1);
  });
}
