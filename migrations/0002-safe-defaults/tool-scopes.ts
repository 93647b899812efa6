// Until now a rule was any text, and matched only a tool of just that name. From now on it is one name or a prefix.

/** What an operator meant by a key: each name in it, and of a pattern the part up to its first `*`. */
function rulesIn(key: string): string[] {
  const parts = key.match(/[\p{L}\p{N}\p{M}_.\-/:@*]+/gu) ?? ['*'];
  return parts.map((part) => part.replace(/\*.*/, '*'));
}

const folded = (name: string): string => name.normalize('NFKD').replace(/\p{M}/gu, '').toUpperCase();

/** A rule that takes effect only now also keeps the scopes that its tools needed before, so that it opens none. */
export function migrateToolScopes(stored: Record<string, string[]>): Record<string, string[]> {
  const entries = Object.entries(stored);
  function neededBefore(rule: string): string[] {
    if (Object.hasOwn(stored, rule) && !rule.endsWith('*')) return stored[rule] ?? [];
    return entries.flatMap(([key, scopes]) => (key === '*' || folded(key) === folded(rule) ? scopes : []));
  }

  const rules = new Map<string, string[]>();
  for (const [key, scopes] of entries)
    for (const rule of rulesIn(key))
      rules.set(rule, [...new Set([...scopes, ...(rules.get(rule) ?? neededBefore(rule))])]);
  return Object.fromEntries(rules);
}
