/** Splits a typed list of rules. A space before * does not split: "delete *" is a typo, and not two rules. */
export function splitToolRules(text: string): string[] {
  return text
    .split(',')
    .flatMap((part) => part.trim().split(/\s+(?![\s*])/))
    .filter(Boolean);
}
