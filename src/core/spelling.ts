import { distance } from 'fastest-levenshtein';

const bare = (word: string): string => word.toLowerCase().replace(/[\s_-]/g, '');

/** The known word that was probably meant: one with a slip in it, or else the only one that ends so. */
export function nearest(word: string, known: string[]): string | undefined {
  const typed = bare(word).slice(0, 100);
  const [best] = known.map((each) => ({ each, gap: distance(typed, bare(each)) })).sort((a, b) => a.gap - b.gap);
  if (best && best.gap <= Math.min(2, typed.length / 2)) return best.each;
  const longer = known.filter((each) => each.endsWith(`_${typed}`));
  return longer.length === 1 ? longer[0] : undefined;
}

/** Continues a sentence that begins with the key. */
export function unknownKey(key: string, known: string[]): string {
  const meant = nearest(key, known);
  return `is not known here; ${meant ? `did you mean ${meant}?` : `use ${known.join(', ')}`}`;
}
