// Node looks up each \p{…} of a pattern in the source while it loads that source, which took 2 ms of every command. So
// the classes are text here, and become a pattern only for a text that is more than printable ASCII.

const CLASSES = {
  control: String.raw`\p{Cc}`,
  /** Invisible ones, such as the zero-width space and the marks that change the direction of writing. */
  format: String.raw`\p{Cf}`,
  /** Those that reorder or break a line. */
  layout: String.raw`\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069`,
  /** The bytes that are not UTF-8: see bytes.ts. */
  surrogate: String.raw`\p{Cs}`,
  noncharacter: String.raw`\p{Noncharacter_Code_Point}`,
};

type CharacterClass = keyof typeof CLASSES;

export function replaceCharacters(
  text: string,
  classes: readonly CharacterClass[],
  replace: (character: string) => string,
): string {
  if (!/[^ -~]/.test(text)) return text;
  return text.replace(new RegExp(`[${classes.map((name) => CLASSES[name]).join("")}]`, "gu"), replace);
}

export function hasCharacter(text: string, classes: readonly CharacterClass[]): boolean {
  return replaceCharacters(text, classes, () => "") !== text;
}
