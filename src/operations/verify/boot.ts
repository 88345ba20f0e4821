import type { Problems } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { bottomDevices } from "../../probe/related-devices.ts";
import { signaturesOf } from "../../probe/signature.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { namesDevice } from "../../probe/tag.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import type { Tables } from "../boot/judge.ts";
import { judgeBoot, objectionTo } from "../boot/judge.ts";
import { bootNeeds, isArranged } from "../boot/needs.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { withBootOptions } from "../persist/boot-options.ts";
import { isOwnEntry } from "../persist/entries.ts";
import { readBootStack } from "../persist/layer-lines.ts";

/** Asks of a table as it is the questions that --persist asks of a new line. It needs a machine that systemd has booted. */
export async function verifyBoot(
  context: Context,
  tables: Tables,
  entries: readonly MountableEntry[],
  problems: Problems,
): Promise<void> {
  const verdict = await judgeBoot(tables);
  if (!verdict) return;
  const systemMounts = readMounts(context);
  const tagged = await signaturesOf(BlockDevice.all());
  for (const entry of entries.filter(({ where, error }) => where !== "/" && !error)) {
    const { what, where, type, options } = entry;
    const objection = objectionTo(unitsAt(where), verdict);
    if (objection) problems.error(entry, objection);

    const devices = [...tagged].flatMap(([device, signature]) =>
      /=|^\/dev\//.test(what) && namesDevice(what, { device, signature }) ? device : [],
    );
    const stack = await readBootStack(context, devices);
    const mount = { what, where, type, options, device: devices[0] };
    const needs = bootNeeds(mount, stack.files, entries, systemMounts);
    const again = isOwnEntry(entry) ? "Run its stc-mount --persist command again." : undefined;
    // The initrd sets up what the system itself lies on, by a configuration of its own.
    const isEarly =
      isArranged(options) ||
      where === "/usr" ||
      hasOption(options, "x-initrd.mount") ||
      liesUnderRoot(devices, systemMounts);
    const unlisted = stack.unlisted.map((path) => ({
      cause: `no line of crypttab opens ${path}`,
      remedy: again ?? "Add one.",
    }));
    for (const { cause, remedy } of [...needs.obstacles, ...(isEarly ? [] : [...stack.obstacles, ...unlisted])])
      problems.warn(entry, `the boot could not mount it: ${cause}. ${remedy}`);

    const wanted = withBootOptions(mount, needs, false);
    if (wanted.includes("_netdev") && !options.includes("_netdev"))
      problems.warn(entry, `it needs the network, and would be mounted before that is up. ${again ?? "Add _netdev."}`);
    if (options.includes("nofail") && !wanted.includes("nofail"))
      problems.warn(
        entry,
        `mount(8) hands nofail to the FUSE program, which may refuse it. ${again ?? "Use x-systemd.wanted-by=remote-fs.target."}`,
      );
  }
}

/** Whether these devices share a layer with the root file system, as the other volumes of its group do. */
function liesUnderRoot(devices: readonly BlockDevice[], systemMounts: SystemMounts): boolean {
  const root = bottomDevices(systemMounts.at("/").at(-1)?.devices ?? []);
  return bottomDevices(devices).some((device) => root.some(({ devnum }) => devnum === device.devnum));
}
