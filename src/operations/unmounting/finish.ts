import { inContext } from "../../error.ts";
import { cryptsetupUnitName } from "../../plan/luks.ts";
import type { Attachments } from "../../probe/attachments.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { devicesAbove, mayBeLayer } from "../../probe/stack.ts";
import { hasGeneratedUnit } from "../../probe/unit-files.ts";
import { failure, type Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";

import { detachLoops, findHeld, type Watched } from "./settle.ts";
import type { Task, UnmountOptions } from "./task.ts";

/** What is left once a target's mounts are down: its loop devices, the proof that it is free, and the power. */
export async function finish(
  session: Session,
  task: Task,
  stopped: ReadonlyMap<string, readonly Outcome[]>,
  options: UnmountOptions,
  { table }: Attachments,
): Promise<Outcome[]> {
  const outcomes = [...stopped].flatMap(([where, outcome]) => (task.places.includes(where) ? outcome : []));
  const own = { what: task.source, where: task.directory, type: undefined, units: [], changed: false } as const;
  if (outcomes.some((outcome) => outcome.state === "failed")) return outcomes;
  const holder = task.directory !== undefined && outcomes.length === 0 ? table.holding(task.directory) : "/";
  if (holder !== "/")
    session.report.warn(`${task.directory} is not a mount point: it lies inside ${holder}, which stays mounted`);

  const ejected = (task.disks ?? []).map(
    (disk): Outcome => ({ ...own, what: disk.node, where: undefined, changed: true, state: "ejected" }),
  );
  const report = (changed: boolean): Outcome[] => [
    ...(outcomes.length + ejected.length > 0 ? outcomes : [{ ...own, changed, state: "unmounted" } as const]),
    ...ejected,
  ];
  if (session.dryRun || !session.block) return report(session.dryRun && Boolean(task.loops?.length));
  try {
    const lazily = outcomes.some((outcome) => outcome.state === "detached");
    const layered = !lazily && task.devices.some(mayBeLayer);
    const closed =
      layered &&
      (await (await import("../layers/close.ts")).closeLayers(session, task.devices, options.eject ?? false));
    // A loop device below a layer that stays is that layer's.
    const isLoop = ({ device }: Watched): boolean =>
      (task.loops ?? []).some((loop) => loop.devnum === device.devnum) &&
      [device, ...device.partitions].every(({ holders }) => holders.length === 0);
    const detached = (await detachLoops(session, task.watched.filter(isLoop))) || closed;
    // closeLayers has spoken of the volumes among the task's own devices.
    const isOwn = (volume: BlockDevice): boolean =>
      layered && task.devices.some(({ devnum }) => devnum === volume.devnum);
    warnOfOpenVolumes(
      session,
      task.volumes.filter((volume) => !isOwn(volume)),
    );
    if (lazily) return report(detached);
    const held = await findHeld(session, task.watched, detached || outcomes.length > 0 || Boolean(task.loops?.length));
    // A mount point is free even if its device is not. A device is not.
    if (held && task.source !== undefined) throw held;
    if (held) session.report.warn(held.message, held.details);
    for (const disk of task.disks ?? [])
      if (!task.loops?.includes(disk)) await (await import("./eject.ts")).eject(session, disk);
    return report(detached);
  } catch (error) {
    return [
      ...outcomes,
      failure(inContext(`cannot ${options.eject ? "eject" : "release"} ${task.argument}`, error), own),
    ];
  }
}

/** A volume that crypttab or cryptsetup opened outlives its mount, and its owner may believe it locked. */
function warnOfOpenVolumes(session: Session, volumes: readonly BlockDevice[]): void {
  const open = volumes.filter((volume) => volume.attribute("dm/uuid")?.startsWith("CRYPT-"));
  if (open.length === 0) return;
  const seen = look(session);
  for (const volume of open.filter((one) => !seen.ofDevices(devicesAbove([one])).some(({ entry }) => entry))) {
    session.report.warn(`the encrypted volume ${volume.path} stays open`, [`To lock it, run: ${lockCommand(volume)}`]);
  }
}

function lockCommand(volume: BlockDevice): string {
  const name = volume.attribute("dm/name") ?? "";
  const unit = cryptsetupUnitName(name);
  return hasGeneratedUnit(unit) ? `systemctl stop '${unit}'` : `cryptsetup close '${name}'`;
}
