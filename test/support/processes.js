import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));
export const BIN = `${ROOT}bin/postern.js`;

const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(POSTERN_|NODE_TEST_)/.test(name)),
);

export function launch(program, args, { env, cwd = ROOT, input, isInteractive } = {}) {
  const child = spawn(program, args, { cwd, env: { ...cleanEnv, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  child.stdin.on('error', () => undefined);
  if (!isInteractive) child.stdin.end(input);
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
  return {
    pid: child.pid,
    output,
    ended,
    type: (text) => child.stdin.write(text),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return ended;
    },
    async until(pattern, stream = 'stdout') {
      while (!pattern.test(output[stream])) {
        const result = await Promise.race([once(child[stream], 'data'), ended]);
        if (result.code !== undefined && !pattern.test(output[stream]))
          throw new Error(`it ended early: ${output.stderr}`);
      }
      return pattern.exec(output[stream]);
    },
  };
}

/** Runs the postern command to its end. */
export function cli(args, options) {
  return launch(process.execPath, [BIN, ...args], options).ended;
}

/** Starts a Node script that runs until the test ends, and waits for it to print `ready`. */
export async function startScript(t, args, options, ready = / at (\S+)/) {
  const running = launch(process.execPath, args, options);
  t.after(() => running.stop());
  return { ...running, url: (await running.until(ready))[1] };
}
