import { resolve } from "node:path";
import { isPattern } from "../../base/glob.ts";
import { isAtOrBelow, isDevicePath } from "../../base/paths.ts";
import { findProgram } from "../../base/run.ts";
import { FSTAB } from "../../formats/fstab.ts";
import { formatTableLine, PERSIST_OPTION } from "../../formats/table-edit.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { LayerLine } from "../../layers/item.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import { poolBranches } from "../../mounts/plan/pool.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { listFolder } from "../../probe/files.ts";
import { signatureOfDevice } from "../../probe/signature.ts";
import { probeSource, type Source } from "../../probe/source.ts";
import { areMembers, findTagged, parseTag } from "../../probe/tag.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { isBind, unlessGiven } from "../../systemd/unit/mount-options.ts";
import type { Unit } from "../../systemd/unit/unit.ts";
import { settingValues } from "../../systemd/unit/unit.ts";
import { keptOption, ownCredentials } from "../shares/credentials.ts";
import { bootStage, pathsIn, waitOptions } from "./boot-order.ts";
import { entriesAt, needAtBoot } from "./entries.ts";
import { readTable } from "./table-file.ts";

/** The lines that make a mount again at boot. */
export interface BootLines {
  readonly where: string;
  readonly fstab: string;
  readonly isAutomount: boolean;
  /** The credentials file of stc's that the mount has used. */
  readonly credentials: string | undefined;
  /** Whether the mount shows the directory that it covers, as a bind onto itself does. */
  readonly showsItself: boolean;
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
  const mount = { what, where, type, options, device };
  const files = [request.what, request.keyFile ?? "-"].filter((path) => path !== "-" && !parseTag(path));
  const stage = bootStage(
    mount,
    files.map((path) => resolve(path)),
    readMounts(context),
  );
  const layers = await layerLines(context, request, planned, device, isDevice ? what : undefined, stage === "local");
  const isImage = !isDevice && !isBind(options, type) && fileSystem(type)?.backing === "block";
  const automount = planned.find((unit) => unit.type === "automount");
  const [idle = request.timeoutIdle] = automount ? settingValues(automount, "TimeoutIdleSec") : [];
  const isAutomount = request.automount ?? (automount !== undefined || wantsAutomount(options));
  const valuesOf = (name: string): string[] =>
    planned.slice(0, 2).flatMap((unit) => (unit.type === "mount" ? settingValues(unit, name) : []));
  const file = request.fstab ?? FSTAB;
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
  const needs = branches.map((path) => `x-systemd.requires-mounts-for=${/\s/.test(path) ? `"${path}"` : path}`);
  const isChecked =
    request.fsck !== false && isDevice && !fileSystem(type)?.readOnly && findProgram(`fsck.${type}`) !== undefined;
  const own = [...options.map(keptOption), ...added, ...needAtBoot([...options, ...request.options], old?.options)];
  const waits = waitOptions({ ...mount, options: own }, stage, layers.length > 0);
  const all = new Set([...own, ...waits, ...requires, ...needs, PERSIST_OPTION]);
  const source = device ? await lastingName(context, device) : what;
  return {
    where,
    layers,
    isAutomount,
    credentials: ownCredentials(options),
    showsItself: pathsIn(mount).some((path) => isAtOrBelow(path, where)),
    fstab: formatTableLine([source, where, type, [...all].join(), "0", isChecked ? "2" : "0"]),
  };
}

/** In a dry run, `what` may be a device that is not there, on top of the source. */
async function layerLines(
  context: Context,
  request: MountRequest,
  started: readonly Unit[],
  top: BlockDevice | undefined,
  what: string | undefined,
  isEarly: boolean,
): Promise<LayerLine[]> {
  const { LAYER_TABLES, sourceOf } = await import("../on-demand.ts");
  const linesFor = async (path: string, below: Source): Promise<LayerLine[]> => {
    const name = below.device?.backingFile ?? (below.device ? await lastingName(context, below.device) : below.what);
    const device = { path, below, name, isEarly, keyFile: request.keyFile, started: started.map((unit) => unit.name) };
    return (await Promise.all(LAYER_TABLES.map((table) => table.lineFor(context, device)))).flatMap(
      (line) => line ?? [],
    );
  };
  const walk = async (device: BlockDevice): Promise<LayerLine[]> => {
    const lines: LayerLine[] = [];
    for (const lower of device.disk.slaves) {
      const below = await sourceOf(lower);
      const mayNeedLine = below.signature?.usage !== "raid";
      lines.push(
        ...(await walk(lower)),
        ...(mayNeedLine ? await linesFor(device.disk.path, { ...below, what: lower.backingFile ?? below.what }) : []),
      );
    }
    return lines;
  };
  if (top || what === undefined) return top ? walk(top) : [];
  const source = await probeSource(request.what);
  return source.signature?.usage === "crypto" ? linesFor(what, source) : [];
}

/** A name that means this device, and no other, after a reboot. */
async function lastingName(context: Context, device: BlockDevice): Promise<string> {
  const { uuid, partitionUuid } = (await signatureOfDevice(device)) ?? {};
  if (device.disk.backingFile !== undefined)
    context.report.warn(`nothing attaches ${device.disk.backingFile} as a loop device at boot: name the image itself`);
  for (const [name, value] of [
    ["UUID", uuid],
    ["PARTUUID", partitionUuid],
  ] as const) {
    const found = value === undefined ? [] : await findTagged({ name, value });
    if (value && (found.length <= 1 || areMembers(found.map(({ signature }) => signature)))) return `${name}=${value}`;
  }
  if (device.path !== device.node) return device.path;
  const links = listFolder("/dev/disk/by-id")
    .map((name) => `/dev/disk/by-id/${name}`)
    .sort();
  const link = links.find((path) => BlockDevice.byPath(path)?.devnum === device.devnum);
  if (!link) context.report.warn(`${device.node} has no UUID of its own, and may be another disk after a reboot`);
  return link ?? device.node;
}
