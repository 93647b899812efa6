import { parseArgs } from 'node:util';

const DATA = ['small', 'tenth', 'large', 'postgres'];
const USUAL_DATA = ['small', 'large', 'postgres'];
const NUMBERS = { rounds: 7, seconds: 2, warmup: 6, minutes: 10 };

function read(parts) {
  const flags = Object.entries({ data: USUAL_DATA, ...NUMBERS }).map(([name, value]) => [
    name,
    { type: 'string', default: String(value) },
  ]);
  const { values, positionals } = parseArgs({ allowPositionals: true, options: Object.fromEntries(flags) });
  const data = new Set(['small', ...values.data.split(/[\s,]+/).filter(Boolean)]);
  const stray = positionals.find((name) => !parts.includes(name)) ?? [...data].find((name) => !DATA.includes(name));
  if (stray) throw new Error(`${stray} is unknown`);
  const options = { parts: positionals.length ? positionals : parts, data };
  for (const name of Object.keys(NUMBERS)) {
    options[name] = Number(values[name]);
    if (!(options[name] > 0)) throw new Error(`--${name} must be a number above 0`);
  }
  return options;
}

/** Ends the process if the command line is wrong, or asks for help. */
export function readOptions(parts) {
  const numbers = Object.entries(NUMBERS).map(([name, value]) => `[--${name} ${value}]`);
  const usage = `npm run bench -- [part…] [--data ${DATA}] ${numbers.join(' ')}\nThe parts are ${parts.join(', ')}.`;
  if (process.argv.includes('--help')) {
    console.log(usage);
    process.exit(0);
  }
  try {
    return read(parts);
  } catch (error) {
    console.error(`${error.message.split('. ')[0]}.\n${usage}`);
    process.exit(2);
  }
}
