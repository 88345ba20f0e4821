import { showBytes } from "../bytes.ts";

export type JsonMode = "short" | "pretty" | "off";

/** What is not known is null, never left out. Bytes that are not UTF-8 become the text \xNN. */
export function formatJson(value: unknown, mode: JsonMode): string {
  const plain = (_key: string, item: unknown): unknown => (typeof item === "string" ? showBytes(item) : (item ?? null));
  const text = JSON.stringify(value, plain, mode === "pretty" ? 2 : undefined);
  // JSON.stringify leaves DEL and the C1 controls, which a terminal obeys.
  return `${text.replace(/[\x7f-\x9f]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`)}\n`;
}
