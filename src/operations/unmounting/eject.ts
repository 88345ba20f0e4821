import { open, writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { StcError } from "../../error.ts";
import { ancestorsOf, isBelow } from "../../paths.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { listFolder, readAttribute, statPath } from "../../probe/files.ts";
import { activeSwaps, type Holder, holdersOfDevices } from "../../probe/holders.ts";
import { devicesAbove, disksBelow } from "../../probe/stack.ts";
import { isRoot } from "../../root.ts";
import { runProgram } from "../../run.ts";
import { eventually } from "../eventually.ts";
import { inUseError } from "../in-use.ts";
import { look, type Session } from "../session.ts";
import type { Target } from "../target.ts";

/** Widens a target to the whole disks that it lies on, or refuses, before anything is changed. */
export function widenToDisks(session: Session, target: Target, seen: Attachments): Target & { disks: BlockDevice[] } {
  if (!session.local) throw new StcError("--eject works only on this machine");
  if (!session.dryRun && !isRoot()) throw new StcError("--eject needs root");
  const used = [
    ...target.devices,
    ...target.places.flatMap((where) => seen.at(where)).flatMap(({ devices }) => devices),
  ];
  const disks = uniqueDevices(used.flatMap(disksBelow));
  if (disks.length === 0) throw new StcError("--eject finds no one disk behind it", { remedy: "Leave out --eject." });
  const fixed = disks.find((disk) => !disk.external && disk.backingFile === undefined);
  if (fixed) throw new StcError(`${fixed.node} is not a removable disk`, { remedy: "Leave out --eject." });

  const devices = devicesAbove(disks);
  const swap = devices.find((device) => activeSwaps().includes(device.node));
  if (swap) throw new StcError(`${swap.path} is in use as swap`, { remedy: `Run swapoff ${swap.path} first.` });
  const mounts = seen.ofDevices(devices);
  const places = [...new Set([...target.places, ...mounts.map(({ where }) => where)])];
  const hidden = [...(target.hidden ?? []), ...mounts.filter(({ hiddenBy }) => hiddenBy !== undefined)];
  const loops = disks.filter((disk) => disk.backingFile !== undefined);
  return { ...target, source: target.source ?? disks[0]?.node, disks, devices, places, hidden, loops };
}

/** Makes sure that nothing has the disk open, flushes it, and powers it off. Returns only if it is safe to remove. */
export async function eject(session: Session, disk: BlockDevice): Promise<void> {
  let holders: Holder[] = [];
  const closed = await eventually(async () => {
    holders = await holdersOfDevices(devicesAbove([disk]), look(session).table);
    return holders.length === 0 && disk.isClaimed() !== true;
  });
  if (!closed) throw inUseError(`${disk.node} is still open, and not safe to remove`, holders, "Close these first.");

  session.report.waiting(`Flushing ${disk.node}`);
  if (disk.size > 0) {
    const handle = await open(disk.node, "r");
    await handle.sync().finally(() => handle.close());
  }
  session.report.waiting(`Powering off ${disk.node}`);
  if (disk.name.startsWith("sr")) await openTray(disk);
  // An SD card in its own slot has no such switch: flushed and closed is all that it can be.
  else if (statPath(`${disk.sysPath}/device/delete`)) await powerOff(disk);
}

async function openTray({ node }: BlockDevice): Promise<void> {
  const { exitCode, stderr } = await runProgram(["eject", node]);
  if (exitCode !== 0) throw new StcError(`${node} is flushed, but did not eject`, { details: [stderr] });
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
    throw new StcError(`${disk.node} is flushed, but did not power off`);
  // The port stays on for another card in the same reader, and for a device that is more than storage.
  if (usb && others.every((other) => other.size === 0) && Number(readAttribute(`${usb}/bNumInterfaces`)) === 1) {
    await writeFile(`${usb}/remove`, "1");
  }
}
