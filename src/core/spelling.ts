import { distance } from 'fastest-levenshtein';

const normalize = (word: string): string => word.toLowerCase().replace(/[\s_-]/g, '');

/** The known word that the user probably meant: a close match, or else the only word with this suffix. */
export function closestMatch(word: string, known: string[]): string | undefined {
  const typed = normalize(word).slice(0, 100);
  const [best] = known
    .map((each) => ({ each, edits: distance(typed, normalize(each)) }))
    .sort((a, b) => a.edits - b.edits);
  if (best && best.edits <= Math.min(2, typed.length / 2)) return best.each;
  const longer = known.filter((each) => each.endsWith(`_${typed}`));
  return longer.length === 1 ? longer[0] : undefined;
}

/** Continues a sentence that begins with the key. */
export function unknownKey(key: string, known: string[]): string {
  const meant = closestMatch(key, known);
  return `is not known here; ${meant ? `did you mean ${meant}?` : `use ${known.join(', ')}`}`;
}
