import { StcError } from "../base/error.ts";
import { mount } from "../operations/mount/mount.ts";
import { call } from "./call.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Terminal } from "./output/terminal.ts";
import { reportOutcomes } from "./report.ts";

export async function mountCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  const [what, where] = words;
  if (words.length > 2)
    throw new StcError("invalid-argument", `too many arguments: ${words.length}, where WHAT and WHERE are two`);
  if (words.includes("")) throw new StcError("invalid-argument", "an empty argument names nothing");
  const options = { ...settings, what, where, options: settings.options ?? [] };
  return reportOutcomes(await call(settings, terminal, mount, options), settings, terminal);
}
