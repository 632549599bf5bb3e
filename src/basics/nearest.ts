// Finds the word that a user probably meant, for a "did you mean" in a message.

/**
 * Returns the candidate that differs from `word` by the fewest typing slips, ignoring case, as long as no more than
 * about one letter in three is wrong. Failing that, it returns the shortest candidate that contains the word. Of
 * equally good candidates, the first wins.
 */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  const typed = word.toLowerCase();
  let best: string | undefined;
  let containing: string | undefined;
  let fewest = Math.max(1, Math.floor(typed.length / 3)) + 1;
  for (const candidate of candidates) {
    const known = candidate.toLowerCase();
    if (typed.length >= 3 && known.includes(typed) && known.length < (containing?.length ?? Infinity))
      containing = candidate;
    if (Math.abs(known.length - typed.length) >= fewest) continue;
    const slips = slipsBetween(typed, known);
    // Two words with no letter in common are not near, however short they are.
    if (slips < fewest && slips < Math.max(typed.length, known.length)) [best, fewest] = [candidate, slips];
  }
  return best ?? containing;
}

/** A slip adds, drops or replaces a letter, or swaps two neighbours (the optimal string alignment distance). */
function slipsBetween(a: string, b: string): number {
  const at = (row: number[], column: number): number => row[column] ?? Infinity;
  let twoAbove: number[] = [];
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const replaced = at(above, j - 1) + Number(a[i - 1] !== b[j - 1]);
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(twoAbove, j - 2) + 1 : Infinity;
      row.push(Math.min(at(above, j) + 1, at(row, j - 1) + 1, replaced, swapped));
    }
    [twoAbove, above] = [above, row];
  }
  return at(above, b.length);
}
