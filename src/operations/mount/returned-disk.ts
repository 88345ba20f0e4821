import { StcError } from "../../base/error.ts";
import { runProgram } from "../../base/run.ts";
import { PERSIST_OPTION } from "../../formats/table-edit.ts";
import type { Context } from "../../jobs/context.ts";
import { layerName } from "../../jobs/services.ts";
import { startExisting } from "../../jobs/start-existing.ts";
import { unloadUnits } from "../../jobs/unload.ts";
import type { StartOptions } from "../../layers/item.ts";
import { triggerAutomount } from "../../mounts/mounting/trigger.ts";
import type { Place } from "../../mounts/place.ts";
import { lastingUnit, observePlace } from "../../mounts/place.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { startByName } from "../../mounts/unmounting/put-back.ts";
import { BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { devicesAbove } from "../../probe/related-devices.ts";
import { probeSource } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { hasGeneratedUnit, readTransientUnit } from "../../probe/unit-files.ts";
import { optionsOfUnit } from "../../probe/unit-source.ts";
import { closeLayers } from "../../stack/close.ts";
import { describeDevice } from "../../stack/devices.ts";
import { defunctLayers, returnedDisks } from "../../stack/health.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { SOURCE_VARIABLES } from "../../systemd/unit/own-names.ts";
import type { UnitFile } from "../../systemd/unit/unit-file.ts";
import { routeMount } from "./route.ts";

/** How to mount a place again whose disk was pulled, and is back under whichever node. */
export interface Return {
  /** The layers that were built on the disk before it went. They cannot be given the new one, and must close. */
  readonly deadLayers: readonly BlockDevice[];
  /** Whether it is mounted by a line of fstab, for which udev and systemd open the layers. */
  readonly byLine: boolean;
  mount(context: Context): Promise<unknown>;
}

/** The settings that the planner derives from the source, and so makes anew. */
const PLANNED = /^(What|Where|Type|Options|Description|StartLimitInterval\w+|SyslogIdentifier|TimeoutIdle\w+)$/;
const PLANNED_VALUE = /^"?(stc-|systemd-fsck@|dev-\S+\.device|STC_(SOURCE|VOLUME|KEY_FILE)=)/;

/** Throws, with nothing changed, if the disk is still away or nothing says which it was. */
export async function planReturn(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
  { keyFile, degraded }: StartOptions,
): Promise<Return> {
  const place = await observePlace(context, where, systemMounts);
  const deadLayers = uniqueDevices(systemMounts.at(where).flatMap(({ devices }) => devices.flatMap(defunctLayers)));
  const request = place.unit?.origin === "transient" ? requestOfUnit(context, place, place.unit) : undefined;
  // The transient unit of a kept mount says the same as its line, which also works after a reboot.
  const unit = request && !optionsOfLine(place).includes(PERSIST_OPTION) ? undefined : lastingUnit(place);
  if (unit) {
    const isBack =
      deadLayers.length > 0
        ? (await returnedDisks(deadLayers)).length > 0
        : BlockDevice.byPath(unit.what)?.isGone === false;
    if (!isBack) throw stillAway(where);
    return { deadLayers, byLine: true, mount: (later) => startLasting(later, place) };
  }
  if (!request) {
    throw new StcError("conflict", `${where} has lost its disk, and nothing says which disk that was`, {
      remedy: "Unmount it with stc-umount, and mount it again.",
    });
  }
  const { kind, device } = await probeSource(request.what);
  if (kind === "absent" || !device || device.isGone) throw stillAway(where);
  const found = { ...request, degraded, keyFile: keyFile ?? request.keyFile };
  return { deadLayers, byLine: false, mount: (later) => routeMount(later, found) };
}

/** Comes once the mounts are gone. For a line, it also has the layers opened that udev could not while the dead ones had their names. */
export async function closeDeadLayers(context: Context, returns: readonly Return[]): Promise<void> {
  const dead = uniqueDevices(returns.flatMap(({ deadLayers }) => deadLayers)).filter(({ sysPath }) =>
    statPath(sysPath),
  );
  if (dead.length === 0) return;
  const ofLines = returns.flatMap(({ deadLayers, byLine }) => (byLine ? deadLayers : []));
  const disks = await returnedDisks(ofLines);
  const units = ofLines.flatMap((device) => describeDevice(device)?.otherUnit ?? []).filter(hasGeneratedUnit);
  await closeLayers(context, devicesAbove(dead), true);
  if (disks.length > 0)
    await runProgram(["udevadm", "trigger", "--action=add", "--settle", ...disks.map(({ sysPath }) => sysPath)]);
  for (const state of await context.manager.listUnitsByNames(units)) await startExisting(context, state);
}

function optionsOfLine({ line }: Place): string[] {
  return line ? optionsOfUnit(line) : [];
}

async function startLasting(context: Context, { where, isArmed }: Place): Promise<void> {
  await unloadUnits(context, unitsAt(where));
  await startByName(context, unitsAt(where)[isArmed ? 1 : 0]);
  if (isArmed) await triggerAutomount(context, where, {});
}

/** What a transient unit was asked for. Undefined if it has not noted its disk, as those of version 0.3.0 and earlier have not. */
function requestOfUnit({ host }: Context, { where, isArmed }: Place, unit: ConfiguredMount): MountRequest | undefined {
  const [mount, automount] = unitsAt(where).map((name) => readTransientUnit(name, host.scope));
  const what = mount?.variable(SOURCE_VARIABLES.what);
  if (!mount || what === undefined) return undefined;
  const propertiesOf = (file: UnitFile | undefined): string[] =>
    (file?.assignments ?? []).flatMap(([key, value]) =>
      PLANNED.test(key) || PLANNED_VALUE.test(value) ? [] : `${key.replace(/USec$/, "Sec")}=${value}`,
    );
  const removesDirectory = [mount, automount].some((file) => file?.units("Wants").includes(layerName("rmdir", where)));
  return {
    ...{ what, where, type: unit.type, options: optionsOfUnit(unit), automount: isArmed },
    volume: mount.variable(SOURCE_VARIABLES.volume),
    keyFile: mount.variable(SOURCE_VARIABLES.keyFile),
    description: mount.value("Description"),
    timeoutIdle: automount?.value("TimeoutIdleSec"),
    properties: propertiesOf(mount),
    automountProperties: propertiesOf(automount),
    generatedDirectories: removesDirectory ? [where] : [],
  };
}

function stillAway(where: string): StcError {
  return new StcError("not-found", `the disk of ${where} is still away, so the mount stays as it is`, {
    remedy: "Plug the disk in again first.",
  });
}
