/** How many letters must be added, dropped or replaced to make one word of the other. */
function distance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++)
      row.push(Math.min((above[j] ?? 0) + Number(a[i] !== b[j]), (above[j + 1] ?? 0) + 1, (row[j] ?? 0) + 1));
    above = row;
  }
  return above[b.length] ?? 0;
}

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
