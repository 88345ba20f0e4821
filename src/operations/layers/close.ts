import { StcError } from "../../error.ts";
import { isLive } from "../../manager/manager.ts";
import { cryptsetupUnitName } from "../../plan/luks.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { holdersOfDevices } from "../../probe/holders.ts";
import { isDefunct, type Mapping, mappingOf } from "../../probe/mapping.ts";
import { devicesAbove } from "../../probe/stack.ts";
import { isUnitName } from "../../unit/name.ts";
import { splitMapping } from "../../unit/volume-name.ts";
import { eventually } from "../eventually.ts";
import { inUseError } from "../in-use.ts";
import { layerWaves, releaseWaves, stopUnit } from "../release.ts";
import { look, type Session } from "../session.ts";
import { runOnManager } from "../submit.ts";
import { ownLayer } from "./footing.ts";

/**
 * Closes, from the top, the layers among these devices on which nothing is mounted any more. Those that someone else
 * opened are closed only with `whoeverOpened`. Gives whether anything changed.
 */
export async function closeLayers(
  session: Session,
  devices: readonly BlockDevice[],
  whoeverOpened: boolean,
): Promise<boolean> {
  let changed = false;
  for (const device of topDown(devices)) {
    const mapping = mappingOf(device);
    const own = mapping && ownLayer(device, session);
    if (!mapping || (mapping.kind === "loop" && !own)) continue;
    if (whoeverOpened || (own && devicesAbove([device]).every((upper) => upper.disk.devnum === device.devnum))) {
      await closeDevice(session, device, !own);
      changed = true;
    } else if (own || mapping.kind === "luks" || device !== devices[0]) {
      session.report.warn(
        `${device.path} stays open: ${own ? "another layer is built on it" : "stc did not set it up"}`,
      );
    }
  }
  return changed;
}

/**
 * Closes one mapping or array, whoever opened it, and with it the layers of ours below that nothing else needs.
 * `withGroup` takes the other idle volumes of a logical volume's group along.
 */
export async function closeDevice(session: Session, device: BlockDevice, withGroup: boolean): Promise<void> {
  const mapping = mappingOf(device);
  if (!mapping) return;
  const { path } = device;
  const isGone = (): boolean => mappingOf(device)?.identity !== mapping.identity;
  const own = ownLayer(device, session);
  const waves = own ? await layerWaves(session, [own]) : [];
  // A unit that was left running would take the volume for open.
  const units = [own ?? (mapping.kind === "luks" ? cryptsetupUnitName(mapping.identity) : "")].filter(isUnitName);
  let failure: StcError | undefined;
  if (device.holders.length === 0 && device.isClaimed() !== true) {
    for (const state of await session.manager.listUnitsByNames(units))
      if (isLive(state)) await stopUnit(session, state.name);
  }
  try {
    if (!isGone()) await runOnManager(session, closeCommand(device, mapping, withGroup));
  } catch (error) {
    if (!(error instanceof StcError)) throw error;
    failure = error;
  }
  if (await eventually(isGone, failure ? 0 : undefined)) return releaseWaves(session, waves);
  const holders = await holdersOfDevices(devicesAbove([device]), look(session).table);
  if (holders.length > 0) throw inUseError(`${path} is in use`, holders, "Close these first.");
  throw new StcError(`${path} did not close`, { details: failure?.details ?? [] });
}

/** Each device before all that it rests on. */
export function topDown(devices: readonly BlockDevice[]): BlockDevice[] {
  const above = new Map(devices.map((device) => [device, devicesAbove([device]).length]));
  return devices.slice().sort((one, other) => (above.get(one) ?? 0) - (above.get(other) ?? 0));
}

function closeCommand(device: BlockDevice, { kind, identity }: Mapping, withGroup: boolean): string[] {
  if (kind === "raid") return ["mdadm", "--stop", device.node];
  if (kind === "loop") return ["losetup", "--detach", device.node];
  // LVM does nothing without the metadata on its disks.
  if (kind !== "lv" || isDefunct(device)) return ["dmsetup", "remove", "--retry", identity];
  const [group, name] = splitMapping(identity);
  return withGroup
    ? ["lvm", "vgchange", "--activate=n", group]
    : ["lvm", "lvchange", "--activate=n", `${group}/${name}`];
}
