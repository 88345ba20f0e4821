import { StcError } from "../base/error.ts";
import { unmountNamed } from "../operations/unmount/named.ts";
import { call } from "./call.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Terminal } from "./output/terminal.ts";
import { reportOutcomes } from "./report.ts";

export async function unmountCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  if (words.length === 0)
    throw new StcError("invalid-argument", "nothing to unmount", {
      remedy: "Name a mount point, a device or an image.",
    });
  if (settings.full && !settings.lazy) terminal.warn("-l means --full, as with systemd-umount; to detach, use --lazy");
  const outcomes = await call(settings, terminal, unmountNamed, words, settings);
  return reportOutcomes(outcomes, settings, terminal);
}
