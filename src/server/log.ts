import type { Writable } from 'node:stream';
import { type Logger, pino } from 'pino';
import { printable } from '../core/index.js';

/** The limit for log lines that wait to be written. */
const MAX_WAITING_BYTES = 1024 * 1024;

export type Log = Logger & { lostLines(): number };

type Destination = Partial<Pick<Writable, 'on' | 'writableLength'>> & {
  isTTY?: boolean;
  write(line: string, done: (error?: Error | null) => void): unknown;
};

function readable(line: string): string {
  const { time, level, msg, hint, err, ...fields } = JSON.parse(line);
  const details = Object.entries(fields).map(([name, value]) => `${name}=${value}`);
  const lines = [
    [String(time).slice(11, 19), level.toUpperCase().padEnd(5), msg, ...details].join(' '),
    ...(hint ? [`         hint: ${hint}`] : []),
    ...(err?.stack?.split('\n') ?? []),
  ];
  return `${lines.map(printable).join('\n')}\n`;
}

// JSON escapes only the first 32 control characters.
const json = (line: string): string => `${printable(line.trimEnd())}\n`;

/** JSON lines, or lines for people on a terminal. A line that the stream cannot take is lost, and counted. */
export function createLogger(level: string, stream: Destination): Log {
  let [lost, reported] = [0, 0];

  function afterWrite(error?: Error | null): void {
    if (error) lost++;
    if (error || lost === reported || stream.writableLength) return;
    const count = lost - reported;
    reported = lost;
    log.warn({ count }, 'log lines were lost, since they could not be written');
  }
  function write(line: string): void {
    if ((stream.writableLength ?? 0) > MAX_WAITING_BYTES) lost++;
    else stream.write(stream.isTTY ? readable(line) : json(line), afterWrite);
  }
  stream.on?.('error', () => undefined);

  const options = {
    level,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  const log: Log = Object.assign(pino(options, { write }), { lostLines: () => lost });
  return log;
}
