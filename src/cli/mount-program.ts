import { StcError } from "../base/error.ts";
import { parseFlags } from "./flags.ts";
import { answerHelp, type Program } from "./main.ts";
import { FLAG_GROUPS, MOUNTING_FLAGS, type MountSettings, UNMOUNTING_FLAGS } from "./mount-flags.ts";
import type { Terminal } from "./output/terminal.ts";

const USAGE = {
  "stc-mount": `Usage: stc-mount [OPTION...] WHAT [WHERE]
       stc-mount [OPTION...] --tmpfs [NAME] WHERE
       stc-mount [OPTION...] --all
       stc-mount [OPTION...] --list [DISK|IMAGE|smb://HOST|nfs://HOST]
       stc-mount [OPTION...] --hotplug DEVICE
       stc-mount [OPTION...] --umount WHAT|WHERE...

Mount a device, an image or a share through systemd. Without WHERE, it goes to
/run/media/system/LABEL. WHAT may be UUID=, LABEL=, PARTUUID= or PARTLABEL=,
an address with smb://, nfs:// or sftp://, or a mount point in /etc/fstab.
LUKS, BitLocker, RAID and LVM are opened on the way.
`,
  "stc-umount": `Usage: stc-umount [OPTION...] WHAT|WHERE...

Unmount through systemd. Name each mount by its mount point, device, image file
or share, or by UUID=, LABEL=, PARTUUID= or PARTLABEL=.
`,
};

type Action = (settings: MountSettings, words: readonly string[], terminal: Terminal) => Promise<boolean>;

/** stc-mount or stc-umount. Each can do every action, but loads only its `usual` ones at its start. */
export function mountProgram(
  name: keyof typeof USAGE,
  usual: Partial<Record<MountSettings["action"], Action>>,
): Program {
  return async (argv, terminal) => {
    const settings: MountSettings = { action: name === "stc-umount" ? "unmount" : "mount" };
    const { words: operands, given } = parseFlags(argv, Object.values(FLAG_GROUPS["stc-mount"]).flat(), settings);
    const words = [...(settings.tags ?? []), ...operands];
    if (answerHelp(settings, terminal, USAGE[name], FLAG_GROUPS[name])) return true;

    const misplaced = given.find((flag) => UNMOUNTING_FLAGS.includes(flag));
    if (settings.action !== "unmount" && misplaced)
      throw new StcError("invalid-argument", `--${misplaced.long} works only when unmounting`);
    const choice = settings.action === "hotplug" && given.find((flag) => MOUNTING_FLAGS.includes(flag));
    if (choice)
      throw new StcError(
        "invalid-argument",
        "--hotplug takes its settings from the [Media] sections of stc.conf, and from no flag",
      );
    // systemd-mount takes these with any action, so scripts may pass them.
    const looksInside = settings.action === "list" && words.length > 0;
    const used = looksInside ? ["key-file", "member", "degraded", "backing-dir"] : settings.forget ? ["fstab"] : [];
    const isIdle = (flag: (typeof given)[number]): boolean =>
      (flag.long === "fstab" || MOUNTING_FLAGS.includes(flag)) && !used.includes(flag.long ?? "");
    for (const flag of settings.action === "mount" ? [] : given.filter(isIdle)) {
      terminal.warn(`${flag.long ? `--${flag.long}` : `-${flag.short}`} has an effect only when mounting`);
    }
    const action = usual[settings.action] ?? (await import("./mount-actions.ts")).ACTIONS[settings.action];
    return action(settings, words, terminal);
  };
}
