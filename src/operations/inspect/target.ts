import { resolve } from "node:path";
import { StcError, withPrefix } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { resolveTarget } from "../../mounts/target.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { unitOfDevice } from "../../stack/devices.ts";
import { isUnitName, unescapePath, unitsAt } from "../../systemd/unit/name.ts";
import { loadItems } from "../items/load.ts";
import { readItemStates } from "../items/states.ts";
import { expandPatterns } from "./patterns.ts";
import { isStorageUnit, listStorageUnits } from "./units.ts";

/** What a name that was given to an inspecting command stands for. */
export interface InspectedTarget {
  readonly name: string;
  readonly mountPoints: readonly string[];
  /** The uppermost devices that it names, if nothing is mounted from them. */
  readonly devices: readonly BlockDevice[];
  /** The units to start from. Not all of them need exist. */
  readonly units: readonly string[];
}

/** Takes what stc-umount takes, or the name of an item or a unit. */
export async function findTarget(context: Context, name: string, config: string | undefined): Promise<InspectedTarget> {
  const systemMounts = readMounts(context);
  if (!context.local) return remoteTarget(context, name);
  const isMountPoint = systemMounts.table.has(resolvePath(name, systemMounts.table));
  if (!isMountPoint && isUnitName(name)) return unitTarget(context, name, config);
  const graph = !isMountPoint && /^\w+$/.test(name) ? loadItems(context, config) : undefined;
  const item = graph?.byId.get(name);
  if (item && !item.layer)
    return targetOf(context, name, [resolvePath(item.where, systemMounts.table)], [], systemMounts);
  if (graph && item) {
    const { device, lower = [] } =
      (await readItemStates(context, graph, graph.closure([item], "dependencies"))).get(item) ?? {};
    const devices = devicesAbove(device ? [device] : lower);
    return targetOf(
      context,
      name,
      systemMounts.ofDevices(devices).map(({ where }) => where),
      devices,
      systemMounts,
    );
  }
  // A unit that has failed or never run has no mount, and often no directory either.
  const path = resolvePath(name, systemMounts.table);
  if (systemMounts.configuredAt(path)) return targetOf(context, name, [path], [], systemMounts);
  const { mountPoints: visible, hidden = [], devices, directory } = await resolveTarget(context, name, systemMounts);
  const mountPoints = [
    ...visible,
    ...hidden.map(({ where }) => where).filter((where) => !systemMounts.table.has(where)),
  ];
  if (directory !== undefined && mountPoints.length === 0)
    throw new StcError("not-found", `it is no mount point: it lies on ${systemMounts.table.holding(directory)}`);
  return targetOf(context, name, mountPoints, devices, systemMounts);
}

/** Of another machine only the manager's units are known. */
async function remoteTarget(context: Context, name: string): Promise<InspectedTarget> {
  const units = isUnitName(name)
    ? [name]
    : name.startsWith("/") && !isDevicePath(name)
      ? unitsAt(resolve(name)).reverse()
      : [];
  if (units.length === 0 || !units.every(isStorageUnit))
    throw new StcError("invalid-argument", "with --host or --machine, give a mount point or a storage unit");
  const [loaded] = (await context.manager.listUnitsByNames(units)).filter(({ load }) => load === "loaded");
  if (!loaded) throw new StcError("not-found", "there is no such unit");
  const mountPoints = loaded.name.endsWith("mount") ? [await context.manager.mountPointOf(loaded.name)] : [];
  return { name, mountPoints, devices: [], units };
}

/** A pattern stands for the mount points, items and storage units that it matches. */
export function expandTargets(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<string[]> {
  return expandPatterns(names, async () => {
    const units = (await listStorageUnits(context)).map(({ name }) => name);
    const paths = await Promise.all(
      units.filter((name) => name.endsWith("mount")).map((name) => context.manager.mountPointOf(name)),
    );
    const items = context.local ? [...loadItems(context, config).byId.keys()] : [];
    return [...items, ...paths.sort(), ...units.sort()];
  });
}

async function unitTarget(context: Context, name: string, config: string | undefined): Promise<InspectedTarget> {
  const { manager } = context;
  if (!isStorageUnit(name))
    throw new StcError("invalid-argument", "it is not a storage unit", { remedy: "Use systemctl." });
  if (name.endsWith(".device"))
    return { ...(await findTarget(context, unescapePath(name.slice(0, -".device".length)), config)), name };
  const [state] = await manager.listUnitsByNames([name]);
  if (state?.load !== "loaded") throw new StcError("not-found", "there is no such unit");
  if (name.endsWith(".service")) return { name, mountPoints: [], devices: [], units: [name] };
  const where = await manager.mountPointOf(name);
  return targetOf(context, name, [where], [], readMounts(context));
}

function targetOf(
  context: Context,
  name: string,
  found: readonly string[],
  all: readonly BlockDevice[],
  systemMounts: SystemMounts,
): InspectedTarget {
  const mountPoints = [...new Set(found)];
  const devices =
    mountPoints.length > 0
      ? []
      : all.filter((device) => devicesAbove([device]).length === 1 && systemMounts.ofDevices([device]).length === 0);
  const units = [
    ...mountPoints.flatMap((where) => unitsAt(where).reverse()),
    ...devices.map((device) => unitOfDevice(device, context)),
  ];
  return { name, mountPoints, devices, units };
}

/** The units that the targets stand for. */
export async function unitsOf(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<string[]> {
  const targets = (await expandTargets(context, names, config)).map((name) =>
    findTarget(context, name, config).catch((error: unknown) => {
      throw withPrefix(`cannot find ${name}`, error);
    }),
  );
  return (await Promise.all(targets)).flatMap(({ units }) => units);
}
