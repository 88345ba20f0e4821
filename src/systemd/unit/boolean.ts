import { StcError } from "../../base/error.ts";

/** systemd's spellings, in any case. */
export function parseBoolean(text: string): boolean {
  if (/^(1|y|yes|t|true|on)$/i.test(text)) return true;
  if (/^(0|n|no|f|false|off)$/i.test(text)) return false;
  throw new StcError("invalid-argument", `"${text}" is neither yes nor no`);
}
