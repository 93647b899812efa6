import { counted, utc } from '../../core/index.js';
import { countEvents } from '../../modules/events/index.js';
import { HOUR, SIGN_INS, TOKENS } from '../../platform/events/counts.js';
import type { DashboardRequest } from './request.js';

export interface Range {
  key: string;
  label: string;
  each: string;
  bars: number;
  hoursPerBar: number;
}

export const RANGES: [Range, ...Range[]] = [
  { key: '24h', label: '24 hours', each: 'per hour', bars: 24, hoursPerBar: 1 },
  { key: '7d', label: '7 days', each: 'per 6 hours', bars: 28, hoursPerBar: 6 },
  { key: '30d', label: '30 days', each: 'per day', bars: 30, hoursPerBar: 24 },
];

const MAX_REASONS = 6;

interface Chart {
  title: string;
  total: number;
  peak: number;
  /** The highest value on the chart's axis. */
  top: number;
  /** `share` is the bar's height, as a percentage of `top`. */
  bars: { share: number; label: string }[];
}

export interface Stats {
  charts: Chart[];
  /** When the first bar begins. */
  since: string;
  reasons: { reason: string; count: number; share: number }[];
}

/** Rounds up to 1, 2, 5, 10, 20 and so on. */
function roundUp(count: number): number {
  const scale = 10 ** Math.floor(Math.log10(Math.max(count, 1)));
  return scale * ([1, 2, 5].find((step) => step * scale >= count) ?? 10);
}

/** Undefined until the first token is issued. */
export async function statsOf(request: DashboardRequest, { bars, hoursPerBar }: Range): Promise<Stats | undefined> {
  const firstHour = (Math.floor(Date.now() / HOUR / hoursPerBar) - bars + 1) * hoursPerBar;
  const counts = await request.run(countEvents, { body: { hour: firstHour } });
  if (!counts) return undefined;
  const timeOf = (bar: number): string =>
    utc((firstHour + bar * hoursPerBar) * HOUR).replace(hoursPerBar < 24 ? /:00(?= UTC)/ : / .*/, '');

  function chart(title: string, unit: string, rows: NonNullable<typeof counts>): Chart {
    const sums = Array.from({ length: bars }, () => 0);
    for (const { hour, count } of rows) {
      const bar = Math.min(Math.floor((hour - firstHour) / hoursPerBar), bars - 1);
      sums[bar] = (sums[bar] ?? 0) + Number(count);
    }
    const peak = Math.max(...sums);
    const top = roundUp(peak);
    return {
      title,
      total: sums.reduce((total, sum) => total + sum),
      peak,
      top,
      // A bar that is not zero must be visible, however small its count.
      bars: sums.map((sum, bar) => ({
        share: sum && Math.max(2, Math.round((sum / top) * 100)),
        label: `${timeOf(bar)}: ${counted(sum, unit)}`,
      })),
    };
  }

  const countsOf = (kind: string): typeof counts => counts.filter(({ name }) => name === kind);
  const failures = counts.filter(({ name }) => name !== TOKENS && name !== SIGN_INS);
  const byReason = new Map<string, number>();
  for (const { name, count } of failures) byReason.set(name, (byReason.get(name) ?? 0) + Number(count));
  const top = [...byReason].sort(([, a], [, b]) => b - a).slice(0, MAX_REASONS);
  return {
    charts: [
      chart('Tokens', 'token', countsOf(TOKENS)),
      chart('Sign-ins', 'sign-in', countsOf(SIGN_INS)),
      chart('Failures', 'failure', failures),
    ],
    since: new Date(firstHour * HOUR).toISOString(),
    reasons: top.map(([reason, count]) => ({
      reason,
      count,
      share: Math.max(1, Math.round((count / (top[0]?.[1] ?? 1)) * 100)),
    })),
  };
}
