import { StcError } from "../base/error.ts";
import { mount } from "../operations/mount/mount.ts";
import { failedOutcome, type MountOptions, type Outcome } from "../operations/types.ts";
import { call } from "./call.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Terminal } from "./output/terminal.ts";
import { reportOutcomes } from "./report.ts";

export async function mountCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  const mountNamed = async (): Promise<Outcome | Outcome[]> =>
    call(settings, terminal, mount, mountOptions(settings, words));
  const result = await mountNamed().catch((error: unknown) => {
    if (!(error instanceof StcError) || (settings.json ?? "off") === "off") throw error;
    const failed = failedOutcome(error, { what: words[0], where: words[1] });
    return settings.all ? [failed] : failed;
  });
  return reportOutcomes(result, settings, terminal);
}

/** What the flags and the arguments WHAT and WHERE ask for. */
export function mountOptions(settings: Omit<MountSettings, "action">, words: readonly string[]): MountOptions {
  const [what, where] = words;
  if (words.length > 2)
    throw new StcError("invalid-argument", `too many arguments: ${words.length}, where WHAT and WHERE are two`);
  if (words.includes("")) throw new StcError("invalid-argument", "an empty argument names nothing");
  return { ...settings, what, where, options: settings.options ?? [] };
}
