import { StcError } from "../base/error.ts";
import { parseFlags } from "./flags.ts";
import { hotplugCommand } from "./hotplug-command.ts";
import { listCommand } from "./list-command.ts";
import { answerHelp, main, type Program } from "./main.ts";
import { mountCommand } from "./mount-command.ts";
import { FLAG_GROUPS, MOUNTING_FLAGS, type MountSettings, UNMOUNTING_FLAGS } from "./mount-flags.ts";
import { unmountCommand } from "./unmount-command.ts";

const USAGE = {
  "stc-mount": `Usage: stc-mount [OPTION...] WHAT [WHERE]
       stc-mount [OPTION...] --tmpfs [NAME] WHERE
       stc-mount [OPTION...] --all
       stc-mount [OPTION...] --list
       stc-mount [OPTION...] --hotplug DEVICE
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

const ACTIONS = { mount: mountCommand, unmount: unmountCommand, list: listCommand, hotplug: hotplugCommand };

export function run(name: keyof typeof USAGE): void {
  main(name, mountProgram(name));
}

function mountProgram(name: keyof typeof USAGE): Program {
  return async (argv, terminal) => {
    const settings: MountSettings = { action: name === "stc-umount" ? "unmount" : "mount" };
    const { words, given } = parseFlags(argv, Object.values(FLAG_GROUPS["stc-mount"]).flat(), settings);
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
    for (const flag of settings.action === "mount"
      ? []
      : given.filter((flag) => MOUNTING_FLAGS.includes(flag) || (flag.long === "fstab" && !settings.forget))) {
      terminal.warn(`${flag.long ? `--${flag.long}` : `-${flag.short}`} has an effect only when mounting`);
    }
    return ACTIONS[settings.action](settings, words, terminal);
  };
}
