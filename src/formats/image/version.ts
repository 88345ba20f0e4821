/** Orders versions as the UAPI Version Format Specification does: below zero if the first is older. */
export function compareVersions(one: string, other: string): number {
  let [left, right] = [one, other];
  const take = (pattern: RegExp): [string, string] => {
    const parts: [string, string] = [pattern.exec(left)?.[0] ?? "", pattern.exec(right)?.[0] ?? ""];
    [left, right] = [left.slice(parts[0].length), right.slice(parts[1].length)];
    return parts;
  };
  const order = <Value>(a: Value, b: Value): number => (a < b ? -1 : Number(a > b));
  // The side that has the mark is the older.
  const byMark = (pattern: RegExp): number => order(...(take(pattern).reverse() as [string, string]));

  if (left === "" || right === "") return order(left, right);
  for (;;) {
    take(/^[^a-z0-9~^.-]*/i);
    const tilde = byMark(/^~/);
    if (tilde !== 0) return tilde;
    if (left === "" || right === "") return order(left, right);
    const mark = byMark(/^-/) || byMark(/^\^/) || byMark(/^\./);
    if (mark !== 0) return mark;
    const [a, b] = take(/^\d/.test(left) || /^\d/.test(right) ? /^\d*/ : /^[a-z]*/i);
    // A number is newer than letters.
    const segment = /\d/.test(a + b) ? order(BigInt(a || -1), BigInt(b || -1)) : order(a, b);
    if (segment !== 0) return segment;
  }
}
