import { resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import { isPattern } from "../../base/glob.ts";
import type { Obstacle } from "../../base/obstacle.ts";
import { isAtOrBelow, isDevicePath } from "../../base/paths.ts";
import { findProgram } from "../../base/run.ts";
import { FSTAB } from "../../formats/fstab.ts";
import { formatTableLine, PERSIST_OPTION } from "../../formats/table-edit.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { LayerLine } from "../../layers/item.ts";
import { isPipe } from "../../layers/key-input.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { poolBranches } from "../../mounts/plan/pool.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { BlockDevice, uniqueDevices } from "../../probe/block-device.ts";
import { realPath, statPath } from "../../probe/files.ts";
import type { Described } from "../../probe/mount-needs.ts";
import { pathsIn } from "../../probe/mount-needs.ts";
import { shareOfMount } from "../../probe/share.ts";
import { probeSource, type Source } from "../../probe/source.ts";
import type { MountRecord } from "../../probe/system-mounts.ts";
import { parseTag } from "../../probe/tag.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { findOption, isBind, optionValue, unlessGiven } from "../../systemd/unit/mount-options.ts";
import { settingValues } from "../../systemd/unit/unit.ts";
import { bootNeeds, isArranged } from "../boot/needs.ts";
import { keptOption, ownCredentials } from "../shares/credentials.ts";
import { withBootOptions } from "./boot-options.ts";
import { entriesAt, entriesOf, needAtBoot } from "./entries.ts";
import { lastingName } from "./lasting-name.ts";
import { layerLines, readBootStack } from "./layer-lines.ts";
import { hasUnits, readTable } from "./table-file.ts";

/** The lines that make a mount again at boot. */
export interface BootLines {
  readonly where: string;
  readonly fstab: string;
  readonly isAutomount: boolean;
  /** The credentials file of stc's that the mount has used. */
  readonly credentials: string | undefined;
  /** Whether the mount shows the directory that it covers, as a bind onto itself does. */
  readonly showsItself: boolean;
  /** Whether its mount point lies on a mount that needs the network. */
  readonly isBelowNetwork: boolean;
  /** For the layers that nothing opens unless a table names them, the lowest first. */
  readonly layers: readonly LayerLine[];
}

/** `outcome` is the mount as it was made, which may have been at another place than `where`. */
export async function bootLines(
  context: Context,
  request: MountRequest,
  outcome: Outcome,
  where: string,
): Promise<BootLines> {
  const { what = request.what, options = [], planned = [] } = outcome;
  const record = context.dryRun
    ? undefined
    : readMounts(context)
        .at(outcome.where ?? where)
        .at(-1);
  const isDevice =
    isDevicePath(what) && !isBind(options, outcome.type) && fileSystem(outcome.type)?.backing !== "virtual";
  const device = isDevice ? (record?.devices[0] ?? BlockDevice.byPath(what)) : undefined;
  const type = outcome.type ?? (isBind(options, undefined) ? "none" : ((record?.entry && record.type) ?? "auto"));
  const mount = { what, where, type, options: options.map(keptOption), device };
  const file = request.fstab ?? FSTAB;
  const stack = await readBootStack(
    context,
    devicesOf(mount, record),
    await plannedBase(request, isDevice && !device ? what : undefined),
  );
  // A key that is given takes the place of the one that a line of crypttab names.
  const files = [
    ...filesNamedBy(request, stack.bases.length > 0),
    ...(request.keyFile === undefined ? stack.files : []),
  ];
  const needs = bootNeeds(mount, files, entriesOf(readTable(file), file), readMounts(context));
  if (hasUnits(context, file)) refuseObstacles([...needs.obstacles, ...(isArranged(options) ? [] : stack.obstacles)]);
  const started = planned.map(({ name }) => name);
  const layers = await layerLines(context, stack, {
    keyFile: request.keyFile,
    isEarly: needs.stage === "local",
    isOnDemand: findOption(options, "noauto", "auto") === "noauto" && !(request.automount ?? wantsAutomount(options)),
    needsNetwork: needs.needsNetwork,
    started,
  });
  const isImage = !isDevice && !isBind(options, type) && fileSystem(type)?.backing === "block";
  const automount = planned.find((unit) => unit.type === "automount");
  const [idle = request.timeoutIdle] = automount ? settingValues(automount, "TimeoutIdleSec") : [];
  const isAutomount = request.automount ?? (automount !== undefined || wantsAutomount(options));
  const valuesOf = (name: string): string[] =>
    planned.slice(0, 2).flatMap((unit) => (unit.type === "mount" ? settingValues(unit, name) : []));
  const [old] = entriesAt(readTable(file), file, where, readMounts(context).table);
  const added = [
    ...(isImage ? ["loop"] : []),
    ...(isAutomount ? ["x-systemd.automount"] : []),
    ...(isAutomount && idle ? [`x-systemd.idle-timeout=${idle.replaceAll(" ", "")}`] : []),
    ...(request.bindDevice || (layers.length === 0 && valuesOf("BindsTo").length > 0)
      ? ["x-systemd.device-bound"]
      : []),
  ].flatMap((option) => unlessGiven(options, option));
  if (idle && isAutomount && layers.length > 0)
    context.report.warn("after a reboot the volume stays unlocked while it is idle");
  // Through this the mount starts its layers, and --forget finds their lines.
  const requires = layers.map(({ path }) => `x-systemd.requires=${path}`);
  // A pool that starts before the disks of its branches would write to the file system below them.
  const branches = poolBranches(what, type, options).filter((branch) => !isPattern(branch));
  const awaited = [
    ...new Set([...branches, ...(hasUnits(context, file) && branches.length === 0 ? needs.awaited : [])]),
  ].map((path) => `x-systemd.requires-mounts-for=${/\s/.test(path) ? `"${path}"` : path}`);
  const isChecked =
    request.fsck !== false && isDevice && !fileSystem(type)?.readOnly && findProgram(`fsck.${type}`) !== undefined;
  const own = [...options.map(keptOption), ...added, ...needAtBoot([...options, ...request.options], old?.options)];
  const all = new Set([
    ...withBootOptions({ ...mount, options: own }, needs, layers.length > 0),
    ...requires,
    ...awaited,
    PERSIST_OPTION,
  ]);
  const source = device ? await lastingName(context, device) : what;
  return {
    where,
    layers,
    isAutomount,
    credentials: ownCredentials(options),
    isBelowNetwork: needs.isBelowNetwork,
    showsItself: pathsIn(mount).some((path) => isAtOrBelow(path, where)),
    fstab: formatTableLine([source, where, type, [...all].join(), "0", isChecked ? "2" : "0"]),
  };
}

/** The image and the key file. A key from a pipe is not kept, and a share's password is kept in a file of stc's. */
export function filesNamedBy({ what, keyFile, type }: MountRequest, usesKey: boolean): string[] {
  const isImage = !parseTag(what) && !isDevicePath(what) && !shareOfMount(what, type) && statPath(what)?.isFile();
  const key =
    usesKey && keyFile !== undefined && keyFile !== "-" && !isPipe(keyFile) && !isDevicePath(keyFile) ? [keyFile] : [];
  return [...(isImage ? [what] : []), ...key].map((path) => realPath(path) ?? resolve(path));
}

export function refuseObstacles([first, ...others]: readonly Obstacle[]): void {
  if (first)
    throw new StcError("conflict", `the boot could not mount it: ${first.cause}`, {
      details: others.map(({ cause }) => cause),
      remedy: first.remedy,
    });
}

/** Each disk of a btrfs, and a journal or a log that an option names. */
function devicesOf({ device, options }: Described, record: MountRecord | undefined): BlockDevice[] {
  const named = options.flatMap(
    (option) =>
      (/^(device|journal_path|logdev|rtdev)=/.test(option) && BlockDevice.byPath(optionValue(option) ?? "")) || [],
  );
  return device ? uniqueDevices([device, ...(record?.devices ?? []), ...named]) : [];
}

/** In a dry run, `what` may be a device that is not there, on top of an encrypted source. */
async function plannedBase(
  request: MountRequest,
  what: string | undefined,
): Promise<{ path: string; below: Source } | undefined> {
  const below = what === undefined ? undefined : await probeSource(request.what);
  return what !== undefined && below?.signature?.usage === "crypto" ? { path: what, below } : undefined;
}
