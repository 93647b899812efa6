// Formats numbers, times and messages for pages.

const SPANS: [unit: string, seconds: number][] = [
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
  ['second', 1],
];

/** "1 user", "1,200 users". Without a noun, only the number. */
export function counted(count: number, noun = ''): string {
  return `${count.toLocaleString('en')} ${noun}${noun && count !== 1 ? 's' : ''}`.trim();
}

/** Converts seconds to the largest unit that gives a whole number. */
export function inUnits(seconds: number): [count: number, unit: string, unitSeconds: number] {
  const [unit, size] = SPANS.find(([, size]) => seconds % size === 0) ?? ['second', 1];
  return [seconds / size, unit, size];
}

export function duration(seconds: number): string {
  const [count, unit] = inUnits(seconds);
  return counted(count, unit);
}

export function utc(time: string | number): string {
  return `${new Date(time).toISOString().slice(0, 19).replace('T', ' ')} UTC`;
}

/** "5 minutes ago" or "in 3 days", and the date if it is more than a month away. */
export function ago(time: string | number): string {
  const seconds = (Date.now() - new Date(time).getTime()) / 1000;
  const [unit, size] = SPANS.find(([, size]) => Math.abs(seconds) >= size) ?? ['second', 1];
  if (unit === 'second') return seconds < -1 ? 'in a moment' : 'just now';
  if (Math.abs(seconds) > 31 * 86_400) return utc(time).slice(0, 10);
  const span = counted(Math.round(Math.abs(seconds) / size), unit);
  return seconds > 0 ? `${span} ago` : `in ${span}`;
}

/** Formats a message as a sentence. A field name, a URL or a command at the start is not capitalized. */
export function sentence(message: string): string {
  const capital = message.replace(/^[a-z](?=[a-z']*(?:[ ,]|$))/, (letter) => letter.toUpperCase());
  return /([.?!]|: postern .*|\/\/\S+)$/.test(capital) ? capital : `${capital}.`;
}

/** Splits a hint into prose (at even indexes) and `postern` commands (at odd indexes). */
export function splitCommands(hint: string): string[] {
  return hint.replace(/(?<=: )postern ('[^'`]*'|[^;`])+/g, '`$&`').split(/`(postern [^`]*)`/);
}
