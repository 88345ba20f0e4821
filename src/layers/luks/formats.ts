import { findProgram, requireProgram, runProgram } from "../../base/run.ts";
import { decodeText } from "../../formats/text-file.ts";
import type { Source } from "../../probe/source.ts";

/** The encrypted volumes that have a signature, by blkid's type, with cryptsetup's word for each. */
const MODES = { crypto_LUKS: "luks", BitLocker: "bitlk", cs_fvault2: "fvault2" } as const;

export type Mode = (typeof MODES)[keyof typeof MODES];

export function modeOf({ signature }: Pick<Source, "signature">): Mode | undefined {
  return Object.entries(MODES).find(([type]) => type === signature?.type)?.[1];
}

export function cryptsetupProgram(): string {
  return requireProgram("cryptsetup", { cryptsetup: "cryptsetup-bin" });
}

/** Whether Windows has suspended the protection of a BitLocker volume, which leaves its key on it in the clear. */
export async function isSuspended({ kind, what }: Source): Promise<boolean> {
  if (kind === "planned" || !findProgram("cryptsetup")) return false;
  return (await runProgram(["cryptsetup", "bitlkDump", what])).stdout.includes("protected with clear key");
}

/** The recovery key in a text, such as the file that Windows saves for it, unless the text is only that key. */
export function recoveryKeyIn(bytes: Buffer): string | undefined {
  const key = /(?<![\d-])\d{6}(-\d{6}){7}(?![\d-])/.exec(decodeText(bytes))?.[0];
  return key !== undefined && bytes.toString("latin1").replace(/\n$/, "") !== key ? key : undefined;
}
