import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { readTable } from "./table-file.ts";

/**
 * Closes those of these volumes that systemd has opened by a line of stc's, unless something is still mounted on them.
 * stc's own units close the others. Gives whether it has closed any.
 */
export async function closeKeptVolumes(context: Context, paths: readonly string[]): Promise<boolean> {
  if (paths.length === 0) return false;
  const { LAYER_TABLES, closeLayers, ownLayer } = await import("../on-demand.ts");
  const own = paths.filter((path) =>
    LAYER_TABLES.some((table) => table.ownLines(readTable(table.file), path).length > 0),
  );
  const opened = own.flatMap((path) => BlockDevice.byPath(path) ?? []).filter((device) => !ownLayer(device, context));
  const devices = devicesAbove(opened);
  const isUsed =
    readMounts(context)
      .ofDevices(devices)
      .some(({ entry }) => entry) || devices.some((device) => device.holders.length === 0 && device.isClaimed());
  return !isUsed && closeLayers(context, devices, true);
}
