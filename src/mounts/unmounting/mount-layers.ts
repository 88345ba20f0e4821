import { eventually } from "../../base/eventually.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { StopOrder } from "../../jobs/release.ts";
import { releaseInOrder, releaseLayers } from "../../jobs/release.ts";
import { dependOn, passiveService } from "../../jobs/services.ts";
import { runOnManager, submit } from "../../jobs/submit.ts";
import { cleanUpOrWarn } from "../../jobs/undo.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { mappingNamed } from "../../probe/mapping.ts";
import type { MountEntry } from "../../probe/mountinfo.ts";
import { otherNamespaces } from "../../probe/processes.ts";
import { goesWith } from "../../probe/propagation.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { hasTransientUnit, mayBeLayerPath } from "../../probe/unit-files.ts";
import { isDeviceLayerName } from "../../systemd/unit/own-names.ts";
import { commandSetting } from "../../systemd/unit/setting.ts";

// A file system lives on after its unmount while a bind, another mount namespace or a detached mount has it. Its layers
// must outlive it: device-mapper and md would refuse to close and then have no unit, and nbd would lose its last writes.

/** Setting a device's block size to what it is fails just as long as a file system has the device. Argument: its node. */
const UNTIL_FREE =
  'while [ -b "$1" ] && ! blockdev --setbsz "$(blockdev --getbsz "$1")" "$1" 2>/dev/null; do sleep 2; done';

/** Comes before an unmount. Keeps the layers of each file system that may outlive it, until its device is free. */
export async function holdLayersOfSurvivors(
  context: Context,
  going: ReadonlySet<string>,
  systemMounts: SystemMounts,
  isLazy: boolean,
): Promise<void> {
  for (const {
    where,
    entry,
    devices: [device],
  } of onLayers(context, going, systemMounts)) {
    const needed = systemMounts.configuredAt(where)?.requires.filter(isDeviceLayerName) ?? [];
    if (!entry || !device || needed.length === 0 || !(isLazy || hasOtherMount(entry, going, systemMounts))) continue;
    const states = await context.manager.listUnitsByNames(needed);
    if (!states.every(({ active, job }) => active === "active" && job === 0)) continue;
    const hold = passiveService(holdName(device), `Hold of the remaining users of ${device.path}`, [
      ...dependOn("service", "Requires", needed),
      commandSetting("ExecStart", ["sh", "-c", UNTIL_FREE, "sh", device.node]),
    ]);
    await submit({ ...context, block: true }, [hold]);
  }
}

/** Comes after an unmount. Ends those holds at once whose device is free now, or is mounted by its own unit still. */
export async function releaseLayersOfSurvivors(
  context: Context,
  going: ReadonlySet<string>,
  before: SystemMounts,
): Promise<void> {
  for (const {
    entry,
    devices: [device],
  } of onLayers(context, going, before)) {
    if (!device || !hasTransientUnit(holdName(device), context.host.scope)) continue;
    const stays = readMounts(context).table.entries.some(
      ({ id, devnum }) => id === entry?.id && devnum === entry.devnum,
    );
    const isOwn = entry !== undefined && before.configuredAt(entry.where)?.requires.some(isDeviceLayerName);
    if ((stays && isOwn) || (await eventually(() => device.isClaimed() !== true, 300)))
      await releaseLayers(context, [holdName(device)]);
    else if (!stays) context.report.warn(`${device.path} stays open until its last user has gone`);
  }
}

/**
 * Stops the layers that a mount has needed. If a mapping is still open for another reason, its unit ends all the same,
 * so device-mapper is asked to remove it when its last user has gone. That needs `wasRunning`: otherwise the mapping
 * that has the name now may be someone else's.
 */
export function releaseMountLayers(given: Context, layers: StopOrder, wasRunning: boolean): Promise<void> {
  return cleanUpOrWarn(given, async (context) => {
    const failedCommands = await releaseInOrder(context, layers);
    if (!context.local || !wasRunning) return;
    // Each command that removes a mapping ends with its name.
    for (const name of failedCommands.flatMap((command) => command.slice(-1)).filter(mappingNamed)) {
      await runOnManager(context, ["dmsetup", "remove", "--deferred", name]).catch(() => {
        context.report.warn(`/dev/mapper/${name} will not close by itself`);
      });
    }
  });
}

/** The mounts at these places whose device may be that of a layer. */
function onLayers({ local, dryRun }: Context, places: ReadonlySet<string>, systemMounts: SystemMounts): MountRecord[] {
  if (!local || dryRun) return [];
  const mayBeLayer = ({ source }: MountEntry): boolean => mayBeLayerPath(source);
  return [...places].flatMap((where) =>
    systemMounts.table.mountedAt(where).some(mayBeLayer) ? systemMounts.at(where) : [],
  );
}

/** Whether its file system has a mount that stays, and that has no unit of its own to keep the layers. */
function hasOtherMount(entry: MountEntry, going: ReadonlySet<string>, systemMounts: SystemMounts): boolean {
  const { table } = systemMounts;
  const all = [entry, ...table.sharingSuperblock(entry)];
  const [leaving, staying] = [
    all.filter(({ where }) => going.has(where)),
    all.filter(({ where }) => !going.has(where)),
  ];
  if (staying.length > 0)
    return !staying.some(({ where }) => systemMounts.configuredAt(where)?.requires.some(isDeviceLayerName));
  return otherNamespaces().some((other) =>
    other.entries.some(
      (copy) => copy.devnum === entry.devnum && !leaving.some((one) => goesWith(copy, other, one, table)),
    ),
  );
}

function holdName({ name }: BlockDevice): string {
  return `stc-hold-users-${name}.service`;
}
