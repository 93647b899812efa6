import { type DestinationStream, type Logger, pino } from 'pino';
import { printable } from '../http/text.js';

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

/** JSON lines, or lines for people on a terminal. */
export function createLogger(level: string, stream: DestinationStream & { isTTY?: boolean }): Logger {
  const options = {
    level,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  // JSON escapes only the first 32 control characters.
  const json = (line: string): string => `${printable(line.trimEnd())}\n`;
  return pino(options, { write: (line) => stream.write(stream.isTTY ? readable(line) : json(line)) });
}
