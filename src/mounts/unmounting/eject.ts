import { open, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { StcError } from "../../base/error.ts";
import { eventually } from "../../base/eventually.ts";
import type { Holder } from "../../base/holders.ts";
import { ancestorsOf, isBelow, isDevicePath } from "../../base/paths.ts";
import { isRoot } from "../../base/root.ts";
import { findProgram, runProgram } from "../../base/run.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { listFolder, readAttribute, statPath } from "../../probe/files.ts";
import { activeSwaps, holdersOfDevices } from "../../probe/holders.ts";
import { devicesAbove, disksBelow } from "../../probe/related-devices.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { inUseError } from "../in-use.ts";
import type { Target } from "../target.ts";

/** Widens a target to the whole disks that it lies on, or refuses, before anything is changed. */
export function widenToDisks(
  context: Context,
  target: Target,
  systemMounts: SystemMounts,
): Target & { disks: BlockDevice[] } {
  if (!context.local) throw new StcError("unsupported", "--eject works only on this machine");
  if (!context.dryRun && !isRoot())
    throw new StcError("permission-denied", "permission denied: --eject needs root, or the group stc-media");
  const used = [
    ...target.devices,
    ...target.mountPoints.flatMap((where) => systemMounts.at(where)).flatMap(({ devices }) => devices),
  ];
  const disks = uniqueDevices(used.flatMap(disksBehind));
  if (disks.length === 0)
    throw new StcError("invalid-argument", "--eject finds no one disk behind it", { remedy: "Leave out --eject." });
  const fixed = disks.find((disk) => !disk.external && disk.backingFile === undefined);
  if (fixed)
    throw new StcError("invalid-argument", `${fixed.node} is not a removable disk`, { remedy: "Leave out --eject." });

  const devices = devicesAbove(disks);
  const swap = devices.find((device) => activeSwaps().includes(device.node));
  if (swap) throw new StcError("busy", `${swap.path} is in use as swap`, { remedy: `Run swapoff ${swap.path} first.` });
  const mounts = systemMounts.ofDevices(devices);
  const mountPoints = [...new Set([...target.mountPoints, ...mounts.map(({ where }) => where)])];
  const hidden = [...(target.hidden ?? []), ...mounts.filter(({ hiddenBy }) => hiddenBy !== undefined)];
  const loops = disks.filter((disk) => disk.backingFile !== undefined);
  return { ...target, source: target.source ?? disks[0]?.node, disks, devices, mountPoints, hidden, loops };
}

/** Follows a loop device to the disk that it is on. A deleted file beside a disk, such as a snapshot's store, is none. */
function disksBehind(device: BlockDevice): BlockDevice[] {
  const disks = disksBelow(device).flatMap((disk) => {
    const lower =
      disk.backingFile !== undefined && isDevicePath(disk.backingFile) && BlockDevice.byPath(disk.backingFile);
    return lower ? disksBehind(lower) : disk;
  });
  const lasting = disks.filter(({ backingFile }) => !backingFile?.endsWith(" (deleted)"));
  return lasting.length > 0 ? lasting : disks;
}

/** Makes sure that nothing has the disk open, flushes it, and powers it off. Returns only if it is safe to remove. */
export async function eject(context: Context, disk: BlockDevice): Promise<void> {
  let holders: Holder[] = [];
  const closed = await eventually(async () => {
    holders = await holdersOfDevices(devicesAbove([disk]), readMounts(context).table);
    return holders.length === 0 && disk.isClaimed() !== true;
  });
  if (!closed) throw inUseError(`${disk.node} is still open, and not safe to remove`, holders, "Close these first.");

  context.report.waiting(`Flushing ${disk.node}`);
  if (disk.size > 0) {
    const handle = await open(disk.node, "r");
    await handle.sync().finally(() => handle.close());
  }
  context.report.waiting(`Powering off ${disk.node}`);
  if (disk.name.startsWith("sr")) await openTray(disk);
  // An SD card in its own slot has no such switch: flushed and closed is all that it can be.
  else if (statPath(`${disk.sysPath}/device/delete`)) await powerOff(disk);
}

async function openTray({ node }: BlockDevice): Promise<void> {
  const udevTool = findProgram("cdrom_id", ["/usr/lib/udev", "/lib/udev"]);
  const { exitCode, stderr } = await runProgram(
    // udev's own tool does the same, and is there on every machine that sees the drive.
    udevTool && !findProgram("eject") ? [udevTool, "--eject-media", node] : ["eject", node],
  );
  if (exitCode !== 0) throw new StcError("failed", `${node} is flushed, but did not eject`, { details: [stderr] });
}

async function powerOff(disk: BlockDevice): Promise<void> {
  const usb = ancestorsOf(disk.sysPath).find((path) => /^\d+-[\d.]+$/.test(basename(path)));
  const others = BlockDevice.all().filter(
    (other) => usb && isBelow(other.sysPath, usb) && other.disk.devnum !== disk.devnum,
  );
  // With this set, the kernel parks the heads as it lets go of the disk. The name depends on its version.
  for (const id of disk.attribute("queue/rotational") === "1" ? listFolder(`${disk.sysPath}/device/scsi_disk`) : []) {
    for (const name of ["manage_start_stop", "manage_system_start_stop"]) {
      await writeFile(`${disk.sysPath}/device/scsi_disk/${id}/${name}`, "1", { flag: "r+" }).catch(() => {});
    }
  }
  await writeFile(`${disk.sysPath}/device/delete`, "1");
  if (!(await eventually(() => !statPath(disk.sysPath))))
    throw new StcError("failed", `${disk.node} is flushed, but did not power off`);
  // The port stays on for another card in the same reader, and for a device that is more than storage.
  if (usb && others.every((other) => other.size === 0) && Number(readAttribute(`${usb}/bNumInterfaces`)) === 1) {
    await writeFile(`${usb}/remove`, "1");
  }
}
