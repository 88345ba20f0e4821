import { StcError } from "../base/error.ts";
import { eventually } from "../base/eventually.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { layerStopOrder, releaseInOrder, stopUnit } from "../jobs/release.ts";
import { runOnManager } from "../jobs/submit.ts";
import { inUseError } from "../mounts/in-use.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { holdersOfDevices } from "../probe/holders.ts";
import { devicesAbove } from "../probe/related-devices.ts";
import { isLive } from "../systemd/bus/manager.ts";
import { describeDevice, identifyDevice, ownLayer } from "./devices.ts";
import { isDefunct } from "./health.ts";

/**
 * Closes, from the top, the layers among these devices on which nothing is mounted any more. Those that someone else
 * opened are closed only with `whoeverOpened`. Gives whether anything changed.
 */
export async function closeLayers(
  context: Context,
  devices: readonly BlockDevice[],
  whoeverOpened: boolean,
): Promise<boolean> {
  let changed = false;
  for (const device of topDown(devices)) {
    const description = describeDevice(device);
    const own = description && ownLayer(device, context);
    // A loop device that someone else attached is released with its image, not here.
    if (!description || (device.backingFile !== undefined && !own)) continue;
    if (whoeverOpened || (own && devicesAbove([device]).every((upper) => upper.disk.devnum === device.devnum))) {
      await closeDevice(context, device, !own);
      changed = true;
    } else if (own || description.reminder || device !== devices[0]) {
      context.report.warn(
        `${device.path} stays open: ${own ? "another layer is built on it" : "stc did not set it up"}`,
      );
    }
  }
  return changed;
}

/**
 * Closes one mapping or array, whoever opened it, and with it the layers of ours below that nothing else needs.
 * `withGroup` also closes the idle devices that were set up together with it.
 */
export async function closeDevice(context: Context, device: BlockDevice, withGroup: boolean): Promise<void> {
  const found = identifyDevice(device);
  if (!found) return;
  const { kind, identity } = found;
  const { path } = device;
  const isGone = (): boolean => kind.identify(device) !== identity;
  const own = ownLayer(device, context);
  const steps = own ? await layerStopOrder(context, [own]) : [];
  // A unit that was left running would take the volume for open.
  const units = [own ?? kind.describe(device, identity).otherUnit ?? []].flat();
  let failure: StcError | undefined;
  // An nbd device lets itself be disconnected under a file system, whose last writes would then be lost.
  const isInUse = !isDefunct(device) && !(await eventually(() => device.isClaimed() !== true, 1000));
  if (device.holders.length === 0 && device.isClaimed() !== true) {
    for (const state of await context.manager.listUnitsByNames(units))
      if (isLive(state)) await stopUnit(context, state.name);
  }
  try {
    if (!isGone() && !isInUse)
      await runOnManager(context, kind.closeCommand(device, identity, { withGroup, isDefunct: isDefunct(device) }));
  } catch (error) {
    if (!(error instanceof StcError)) throw error;
    failure = error;
  }
  if (await eventually(isGone, failure || isInUse ? 0 : undefined)) {
    await releaseInOrder(context, steps);
    return;
  }
  const holders = await holdersOfDevices(devicesAbove([device]), readMounts(context).table);
  if (holders.length > 0) throw inUseError(`${path} is in use`, holders, "Close these first.");
  throw new StcError("busy", `${path} did not close`, { details: failure?.details ?? [] });
}

/** Each device before all that it is built on. */
export function topDown(devices: readonly BlockDevice[]): BlockDevice[] {
  const above = new Map(devices.map((device) => [device, devicesAbove([device]).length]));
  return devices.slice().sort((one, other) => (above.get(one) ?? 0) - (above.get(other) ?? 0));
}

/** Names the devices among these that are still open with nothing mounted on them, if their layer asks for that. */
export function remindOfOpenDevices(context: Context, devices: readonly BlockDevice[]): void {
  const systemMounts = readMounts(context);
  for (const device of devices) {
    const [what, remedy] = describeDevice(device)?.reminder ?? [];
    if (remedy && !systemMounts.ofDevices(devicesAbove([device])).some(({ entry }) => entry))
      context.report.warn(`${what} stays open`, [remedy]);
  }
}
