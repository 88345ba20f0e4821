import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { forgetUnits } from "../../jobs/forget.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import { runOnManager, submit } from "../../jobs/submit.ts";
import { attempt, listFolder } from "../../probe/files.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { readTransientUnit } from "../../probe/unit-files.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { setting } from "../../systemd/unit/setting.ts";
import type { Unit } from "../../systemd/unit/unit.ts";

/** What it takes to have a mount again after it has been unmounted. */
export interface Restorer {
  /** The units below it, which must be kept running meanwhile: a typed key could not be had again. */
  readonly layers: readonly string[];
  run(context: Context): Promise<unknown>;
}

/** Throws if the mount could not be put back as it is. `hasOwnUnit` says that its unit still describes it. */
export function restorerOf(context: Context, where: string, systemMounts: SystemMounts, hasOwnUnit: boolean): Restorer {
  const records = systemMounts.at(where);
  const entry = records.at(-1)?.entry;
  if (records.length > 1) throw refusal("several mounts are stacked there");
  const isInMemory =
    entry && /^(tmpfs|ramfs)$/.test(entry.type) && systemMounts.table.sharingSuperblock(entry).length === 0;
  if (isInMemory && listFolder(where).length > 0) throw refusal(`the files in that ${entry.type} would be lost`);
  const unit = systemMounts.configuredAt(where);
  const [mount, automount] = unitsAt(where);
  const names = systemMounts.table.isArmed(where) ? [automount, mount] : [mount];
  if (unit?.origin === "transient") return fromTransientUnits(context, where, names);
  const [record] = records;
  if (record?.entry && !(unit && hasOwnUnit)) return fromKernel(record, record.entry);
  return {
    layers: [],
    run: async (later) =>
      Promise.all(
        (await later.manager.listUnitsByNames(names.slice(0, 1))).map((state) => startExisting(later, state)),
      ),
  };
}

/** The manager has written each setting to a file. The helpers that are named after the mount point go with it. */
function fromTransientUnits({ host }: Context, where: string, names: readonly string[]): Restorer {
  const layers: string[] = [];
  const units = names.map((name): Unit => {
    const type = name.endsWith(".automount") ? "automount" : "mount";
    const lines = [...(readTransientUnit(name, host.scope) ?? "").matchAll(/^(\w+)=(.*)$/gm)];
    const settings = lines.flatMap(([, key = "", value = ""]) => {
      if (/^stc-(fsck|rmdir|wait|makefs|growfs)-/.test(value)) return [];
      if (/^(Requires|Wants)$/.test(key) && value.startsWith("stc-")) layers.push(value);
      const parsed = attempt(() => setting(type, key.replace(/USec$/, "Sec"), value.replaceAll("%%", "%")));
      if (!parsed) throw refusal(`its setting ${key}= could not be put back`);
      return parsed;
    });
    return { name, type, settings };
  });
  return {
    layers,
    async run(context) {
      const [main, ...others] = units;
      await forgetUnits(context, unitsAt(where));
      if (!main || !(await submit(context, [main, ...others])))
        throw new StcError("conflict", "its unit's name is taken");
    },
  };
}

/** mountinfo tells enough of a file system that the kernel mounts from a device, a file or nothing. */
function fromKernel({ what, where, devices }: MountRecord, { root, type, options }: MountEntry): Restorer {
  const isWhole = root === "/" || options.includes(`subvol=${root}`);
  if (
    !isWhole ||
    type.startsWith("fuse") ||
    (devices.length === 0 && !fileSystem(type)?.nameless && !type.startsWith("nfs"))
  )
    throw refusal("no unit says how that was mounted, so it could not be put back");
  const own = options.filter((option) => option !== "rw");
  const argv = ["mount", "--types", type, "--options", own.join() || "defaults", "--", what, where];
  return { layers: [], run: (context) => runOnManager(context, argv) };
}

function refusal(cause: string): StcError {
  return new StcError("conflict", `a remount is not enough, and ${cause}`, { remedy: "Unmount it yourself first." });
}
