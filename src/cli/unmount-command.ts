import { StcError } from "../error.ts";
import { unmount } from "../operations/unmount.ts";
import type { Terminal } from "../output/terminal.ts";
import type { MountSettings } from "./mount-flags.ts";
import { reportOutcomes } from "./report.ts";
import { withSession } from "./session.ts";

export async function unmountCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  if (words.length === 0)
    throw new StcError("nothing to unmount", { remedy: "Name a mount point, a device or an image." });
  if (settings.eject && (settings.lazy || settings.noBlock)) {
    throw new StcError(
      `--eject must wait until the disk is free, which ${settings.lazy ? "--lazy" : "--no-block"} does not`,
    );
  }
  if (settings.full && !settings.lazy) terminal.warn("-l means --full, as with systemd-umount; to detach, use --lazy");
  const outcomes = await withSession(settings, terminal, (session) => unmount(session, words, settings));
  return reportOutcomes(outcomes, settings, terminal);
}
