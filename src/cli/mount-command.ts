import { StcError } from "../error.ts";
import { mayBeListed, mount } from "../operations/mount.ts";
import { unmount } from "../operations/unmount.ts";
import type { Terminal } from "../output/terminal.ts";
import type { MountRequest } from "../plan/request.ts";
import { parseFlags } from "./flags.ts";
import { listCommand } from "./list-command.ts";
import { answerHelp, type Program, withSession } from "./main.ts";
import { FLAG_GROUPS, MOUNTING_FLAGS, type MountSettings, UNMOUNTING_FLAGS } from "./mount-flags.ts";
import { reportOutcomes } from "./report.ts";

const USAGE = {
  "stc-mount": `Usage: stc-mount [OPTION...] WHAT [WHERE]
       stc-mount [OPTION...] --tmpfs [NAME] WHERE
       stc-mount [OPTION...] --all
       stc-mount [OPTION...] --list
       stc-mount [OPTION...] --umount WHAT|WHERE...

Mount a device, an image or a share through systemd. Without WHERE, it goes to
/run/media/system/LABEL. WHAT may be UUID=, LABEL=, PARTUUID= or PARTLABEL=,
or a mount point in /etc/fstab. LUKS, RAID and LVM are opened on the way.
`,
  "stc-umount": `Usage: stc-umount [OPTION...] WHAT|WHERE...

Unmount through systemd. Name each mount by its mount point, device or image
file, or by UUID=, LABEL=, PARTUUID= or PARTLABEL=.
`,
};

export function mountProgram(name: keyof typeof USAGE): Program {
  return async (argv, terminal) => {
    const settings: MountSettings = { action: name === "stc-umount" ? "unmount" : "mount" };
    const { words, given } = parseFlags(argv, Object.values(FLAG_GROUPS["stc-mount"]).flat(), settings);
    if (answerHelp(settings, terminal, USAGE[name], FLAG_GROUPS[name])) return true;

    const misplaced = given.find((flag) => UNMOUNTING_FLAGS.includes(flag));
    if (settings.action !== "unmount" && misplaced)
      throw new StcError(`--${misplaced.long} works only when unmounting`);
    // systemd-mount takes these with any action, so scripts may pass them.
    for (const flag of settings.action === "mount" ? [] : given.filter((flag) => MOUNTING_FLAGS.includes(flag))) {
      terminal.warn(`${flag.long ? `--${flag.long}` : `-${flag.short}`} has an effect only when mounting`);
    }
    if (settings.action === "list") return listCommand(settings, words, terminal);
    return (settings.action === "mount" ? mountCommand : unmountCommand)(settings, words, terminal);
  };
}

async function mountCommand(settings: MountSettings, words: readonly string[], terminal: Terminal): Promise<boolean> {
  if (settings.all) return mountAllCommand(settings, words, terminal);
  const request = toRequest(settings, words);
  const outcome = await withSession(settings, terminal, async (session) => {
    const fstab = mayBeListed(session, request) ? await import("../operations/fstab.ts") : undefined;
    return mount(session, fstab?.listedRequest(session, request, settings.fstab) ?? request);
  });
  return reportOutcomes(outcome, settings, terminal);
}

async function mountAllCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  if (words.length > 0) throw new StcError(`--all takes no arguments, and got ${words[0]}`);
  // With mount(8), -a -t picks entries. Here it would change the type of them all.
  if (settings.type || settings.tmpfs)
    throw new StcError("--all takes each type from fstab: leave out --type and --tmpfs");
  const { mountAll } = await import("../operations/fstab.ts");
  const overrides = { ...settings, options: settings.options ?? [] };
  const outcomes = await withSession(settings, terminal, (session) => mountAll(session, settings.fstab, overrides));
  return reportOutcomes(outcomes, settings, terminal);
}

async function unmountCommand(settings: MountSettings, words: readonly string[], terminal: Terminal): Promise<boolean> {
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

function toRequest(settings: MountSettings, words: readonly string[]): MountRequest {
  const [what, where] = words;
  if (what === undefined) {
    throw new StcError("nothing to mount", {
      remedy: "Name a device or an image; stc-mount --list shows the devices.",
    });
  }
  if (words.length > 2) throw new StcError(`too many arguments: ${words.length}, where WHAT and WHERE are two`);
  if (words.includes("")) throw new StcError("an empty argument names nothing");
  const request = { ...settings, options: settings.options ?? [] };
  if (!settings.tmpfs) return { ...request, what, where, discover: settings.discover || where === undefined };

  if (settings.discover) throw new StcError("--tmpfs has no device for --discover to probe");
  if (settings.type && settings.type !== "tmpfs") throw new StcError(`--tmpfs contradicts --type=${settings.type}`);
  return { ...request, type: "tmpfs", what: where === undefined ? "tmpfs" : what, where: where ?? what };
}
