const MARKS = /\p{M}/gu;

/** The form in which a lax server takes two names for one: any letter case, spaces around it, a NUL and what follows. */
export function laxName(name: string): string {
  if (/^[!-~]{1,300}$/.test(name)) return name.toUpperCase();
  // Normalizing takes quadratic time on marks that are out of order, and can make a text many times longer.
  const short = name.replace(/\0.*/s, '').replace(MARKS, '').trim().slice(0, 300);
  return short.normalize('NFKD').replace(MARKS, '').toUpperCase();
}

/** A name that is not listed needs the scopes of "*", and those of any listed tool that it could be taken for. */
export function scopesOfTool(toolScopes: Record<string, string[]>, name: string): string[] {
  if (Object.hasOwn(toolScopes, name)) return toolScopes[name] ?? [];
  const lax = laxName(name);
  return Object.entries(toolScopes).flatMap(([tool, scopes]) => (tool === '*' || laxName(tool) === lax ? scopes : []));
}
