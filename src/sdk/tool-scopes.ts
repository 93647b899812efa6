// Which scopes an MCP message needs. The gateway and the middleware both decide by this file.

/** Scopes by rule. A rule is a tool's name, the start of a name followed by `*`, or `*` alone. */
type ToolScopes = Record<string, string[]>;

const COMBINING_MARKS = /\p{M}/gu;
// MCP recommends only A-Z, a-z, digits and _ . - for a tool's name. Servers also use the others that are here.
const NAME_PARTS = /[\p{L}\p{N}\p{M}_.\-/:@]+/gu;

export const RULE_FORMAT =
  "must be one tool's name (letters, digits and _ . - / : @), the start of a name followed by *, or * alone";

/**
 * These methods need no scope, since they reveal no data. A client needs them to connect, to list what a server offers,
 * and to follow up on a call that it was allowed to make.
 */
const HARMLESS_METHODS = new Set([
  'initialize',
  'server/discover',
  'ping',
  'logging/setLevel',
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'tasks/get',
  'tasks/result',
  'tasks/update',
  'tasks/cancel',
  'notifications/initialized',
  'notifications/cancelled',
  'notifications/progress',
  'notifications/roots/list_changed',
  'notifications/tasks/status',
]);

/** Normalizes a name as a lenient server might: ignores letter case, outer spaces, and anything from a NUL on. */
export function laxName(name: string): string {
  if (/^[!-~]{1,300}$/.test(name)) return name.toUpperCase();
  // Normalizing takes quadratic time on marks that are out of order, and can make a text many times longer.
  const short = name.replace(/\0.*/s, '').replace(COMBINING_MARKS, '').trim().slice(0, 300);
  return short.normalize('NFKD').replace(COMBINING_MARKS, '').toUpperCase();
}

export function isToolRule(rule: string): boolean {
  return rule !== '' && ['', '*'].includes(rule.replace(NAME_PARTS, '')) && !rule.slice(0, -1).includes('*');
}

export function matchesTool(rule: string, name: string): boolean {
  return rule.endsWith('*') ? name.startsWith(rule.slice(0, -1)) : rule === name;
}

/** The names that a lenient server could take this name for. */
function readingsOf(name: string): string[] {
  return [...new Set([name, ...(name.slice(0, 300).match(NAME_PARTS) ?? [])].map(laxName))];
}

/** Returns a test for whether a rule covers a tool, or a tool that a lenient server could confuse it with. */
export function toolMatcher(rules: string[] = []): (name: string) => boolean {
  if (!rules.length) return () => false;
  const laxRules = new Set(rules.map(laxName));
  const prefixLengths = [...new Set([...laxRules].flatMap((rule) => (rule.endsWith('*') ? rule.length - 1 : [])))];
  const hasPrefix = (name: string): boolean =>
    prefixLengths.some((length) => length <= name.length && laxRules.has(`${name.slice(0, length)}*`));
  return (name) => readingsOf(name).some((each) => laxRules.has(each) || hasPrefix(each));
}

/** The scopes of the rule that fits best: the exact name, or else the longest prefix. `*` is the shortest prefix. */
function scopesOfBestRule(rules: [rule: string, scopes: string[]][], name: string): string[] {
  const rank = (rule: string): number => (rule.endsWith('*') ? rule.length : Number.POSITIVE_INFINITY);
  const matching = rules.filter(([rule]) => matchesTool(rule, name));
  const best = matching.reduce((most, [rule]) => Math.max(most, rank(rule)), 0);
  return matching.flatMap(([rule, scopes]) => (rank(rule) === best ? scopes : []));
}

/**
 * A name with no rule of its own also needs the scopes of any tool that a lenient server could confuse it with.
 * No rule can match a name such as "delete note", so such a name also needs the scopes of each of its parts.
 */
function scopesOfTool(toolScopes: ToolScopes, name: string): string[] {
  if (Object.hasOwn(toolScopes, name) && !name.endsWith('*')) return [toolScopes[name] ?? []].flat();
  const rules = Object.entries(toolScopes);
  const laxRules = rules.map(([rule, scopes]): [string, string[]] => [laxName(rule), scopes]);
  return [scopesOfBestRule(rules, name), ...readingsOf(name).map((each) => scopesOfBestRule(laxRules, each))].flat();
}

/** `method` is undefined in a response. `name` is a tool call's `params.name`. Any method not known here needs `*`. */
export function scopesOfMessage(toolScopes: ToolScopes, method: unknown, name: unknown): string[] {
  if (method === undefined) return [];
  // A lenient server might turn ["add_todo"] into a tool's name, and do the same with a method.
  if (typeof method !== 'string') return Object.values(toolScopes).flat();
  if (HARMLESS_METHODS.has(method)) return [];
  if (laxName(method) !== 'TOOLS/CALL') return [toolScopes['*'] ?? []].flat();
  return typeof name === 'string' ? scopesOfTool(toolScopes, name) : Object.values(toolScopes).flat();
}
