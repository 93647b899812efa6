/** The rules in a list as people type it. A space before * does not split: "delete *" is a mistake, and not two rules. */
export function splitToolRules(text: string): string[] {
  return text
    .split(',')
    .flatMap((part) => part.trim().split(/\s+(?![\s*])/))
    .filter(Boolean);
}
