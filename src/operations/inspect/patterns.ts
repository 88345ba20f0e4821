import { globPattern, isPattern } from "../../base/glob.ts";

/** Replaces each glob(7) pattern among the names by the candidates that it matches. A candidate's own name is no pattern. */
export async function expandPatterns(
  names: readonly string[],
  candidates: () => Promise<readonly string[]>,
): Promise<string[]> {
  return expandAmong(names, names.some(isPattern) ? await candidates() : []);
}

export function expandAmong(names: readonly string[], candidates: readonly string[]): string[] {
  return names.flatMap((name) => {
    if (!isPattern(name) || candidates.includes(name)) return name;
    const pattern = globPattern(name);
    const matches = candidates.filter((candidate) => pattern.test(candidate));
    // A label or a file may have such characters in its name, and a pattern that matches nothing is reported as unknown.
    return matches.length > 0 ? [...new Set(matches)] : name;
  });
}
