/** A remedy for a mistyped word. `prefix` is what the user must type before the candidate. */
export function didYouMean(word: string, candidates: Iterable<string>, prefix = ""): string | undefined {
  const guess = closest(word, candidates);
  return guess && `Did you mean ${prefix}${guess}?`;
}

/** The same as the end of a one-line message, or else nothing. */
export function hint(word: string, candidates: Iterable<string>): string {
  return didYouMean(word, candidates)?.replace("D", "; d") ?? "";
}

/** The candidate that a mistyped word most likely meant, if any is near enough. Case does not count. */
export function closest(word: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let limit = Math.min(Math.max(1, Math.floor(word.length / 3)), 4);
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - word.length) > limit) continue;
    const edits = distance(word.toLowerCase(), candidate.toLowerCase());
    if (edits <= limit) [best, limit] = [candidate, edits - 1];
  }
  return best;
}

/** Insertions, deletions, substitutions and swaps of neighbours. */
function distance(from: string, to: string): number {
  const rows: number[][] = [];
  const cell = (row: number, column: number): number => rows[row]?.[column] ?? Number.POSITIVE_INFINITY;
  for (let i = 0; i <= from.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= to.length; j++) {
      const swapped = from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1] ? cell(i - 2, j - 2) + 1 : Infinity;
      const replaced = cell(i - 1, j - 1) + Number(from[i - 1] !== to[j - 1]);
      row.push(Math.min(cell(i - 1, j) + 1, cell(i, j - 1) + 1, replaced, swapped));
    }
  }
  return cell(from.length, to.length);
}
