import { jsonReplacer } from "../../api/json.ts";

export type JsonMode = "short" | "pretty" | "off";

export function formatJson(value: unknown, mode: JsonMode): string {
  const text = JSON.stringify(value, jsonReplacer, mode === "pretty" ? 2 : undefined);
  // JSON.stringify leaves DEL and the C1 controls, which a terminal obeys.
  return `${text.replace(/[\x7f-\x9f]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`)}\n`;
}
