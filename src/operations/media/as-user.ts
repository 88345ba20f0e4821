import { StcError, withPrefix } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import { runProgram } from "../../base/run.ts";
import { FSTAB } from "../../formats/fstab.ts";
import { Problems } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import { resolveTarget } from "../../mounts/target.ts";
import { explainBusy } from "../../mounts/unmounting/refusal.ts";
import type { UnmountOptions } from "../../mounts/unmounting/task.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { isReadable, statPath } from "../../probe/files.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { bottomDevices } from "../../probe/related-devices.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { namesShareOf } from "../../probe/share.ts";
import { probeSource } from "../../probe/source.ts";
import type { MountRecord } from "../../probe/system-mounts.ts";
import { namesDevice, parseTag } from "../../probe/tag.ts";
import { hasOption, hidePasswords } from "../../systemd/unit/mount-options.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import { mountEntry } from "../fstab/entry.ts";
import { isMountable, type MountableEntry, readFstab } from "../fstab/table.ts";
import { flagsClosedToMembers, flagsWith } from "../mount/options.ts";
import { beginChange, callHelper, USER_JOB_MILLISECONDS } from "./call-helper.ts";
import { mountMedium } from "./mount-medium.ts";
import { awaitNotice, recordUserMount } from "./record-user-mount.ts";

// The two ways that need no right to manage units: a line of fstab that is open to users, which the setuid mount(8)
// carries out, and the helper for removable media. Each function gives undefined where neither applies.

const USER_OPTIONS = ["user", "users", "owner", "group"];

export async function mountAsUser(context: Context, request: MountRequest): Promise<Outcome | undefined> {
  const { entry, device } = await findUserWay(context, request);
  // mount(8) takes a line only as it stands.
  if (entry)
    return request.options.length === 0 && request.keyFile === undefined ? mountUserEntry(context, entry) : undefined;
  return request.where === undefined ? mountMedium(context, device, request) : undefined;
}

/** Adds to a refusal which options have closed these two ways, if one of them may be open without. */
export async function blameOptions(context: Context, options: MountOptions, error: StcError): Promise<StcError> {
  const { entry, device } = await findUserWay(context, options).catch(() => ({ entry: undefined, device: undefined }));
  const flags = (entry ? flagsWith("no", "asUser", options) : flagsClosedToMembers(options)).join(" and ");
  const isOpen = entry
    ? !readMounts(context).table.has(entry.where)
    : error.code === "permission-denied" && device?.external && options.where === undefined;
  if (!flags || !isOpen) return error;
  const way = entry ? `${entry.file}:${entry.line} lets users mount it` : "members of the group stc-media may mount it";
  return new StcError(error.code, error.message, {
    details: error.details,
    remedy: `Users may not give ${flags}. Without that, ${way}.`,
  });
}

async function findUserWay(
  context: Context,
  { what = "", where }: MountOptions,
): Promise<{ entry: MountableEntry | undefined; device: BlockDevice | undefined }> {
  const request = { what, where };
  const { table } = readMounts(context);
  const isDevice = isDevicePath(request.what) || parseTag(request.what) !== undefined;
  const { device, signature = {} } = isDevice ? await probeSource(request.what) : {};
  const isSource = ({ what, type, options }: MountableEntry): boolean =>
    device
      ? namesDevice(what, { device, signature })
      : what === request.what || namesShareOf(request.what, what, type, () => options);
  const isAt = (path: string, { where }: MountableEntry): boolean =>
    resolvePath(where, table) === resolvePath(path, table);
  const entry = (await userEntries(table)).find((line) =>
    request.where === undefined
      ? isSource(line) || isAt(request.what, line)
      : isSource(line) && isAt(request.where, line),
  );
  return { entry, device };
}

export async function unmountAsUser(
  context: Context,
  name: string,
  options: UnmountOptions,
): Promise<Outcome[] | undefined> {
  const systemMounts = readMounts(context);
  const target = await resolveTarget(context, name, systemMounts).catch(() => undefined);
  if (!target || options.recursive) return undefined;
  const records = target.mountPoints.flatMap((where) => systemMounts.at(where));
  const listed = (await userEntries(systemMounts.table)).map(({ where }) => resolvePath(where, systemMounts.table));
  const [record] = records;
  if (records.length === 1 && record?.entry && listed.includes(record.where) && !options.eject)
    return unmountUserEntry(context, record, options);
  if (options.lazy || options.force || (!record && !options.eject)) return undefined;
  // An automount may expire at any moment, and its loop device or mapping goes with it. Its unit still names the medium.
  const armed = record && systemMounts.table.isArmed(record.where) ? systemMounts.idleAt(record.where).devices : [];
  // Those lists have the layers too, and the helper knows only the lowest device.
  const device = mediaBelow([...target.devices.slice(0, 1), ...(record?.devices ?? []), ...armed]).find(
    ({ external }) => external,
  );
  return callHelper(context, options.eject ? "eject" : "unmount", device);
}

/** A read-only medium lies behind a loop device. */
function mediaBelow(devices: readonly BlockDevice[]): BlockDevice[] {
  return bottomDevices(devices).flatMap((device) => {
    const { backingFile } = device;
    const lower = backingFile !== undefined && isDevicePath(backingFile) && BlockDevice.byPath(backingFile);
    return lower ? mediaBelow([lower]) : device;
  });
}

async function userEntries(table: MountTable): Promise<MountableEntry[]> {
  if (!isReadable(FSTAB)) return [];
  const { entries } = await readFstab(undefined, table, new Problems());
  return entries.filter(isMountable).filter(({ options }) => hasOption(options, ...USER_OPTIONS));
}

async function mountUserEntry(context: Context, entry: MountableEntry): Promise<Outcome | undefined> {
  const before = readMounts(context).table;
  const where = resolvePath(entry.where, before);
  // What is there already is only compared with the line, which takes no right.
  if (before.has(where)) return mountEntry(context, entry, { options: [] }, readMounts(context));
  beginChange(context);
  const { exitCode, stderr } = await runProgram(["mount", "--target", entry.where], { timeout: USER_JOB_MILLISECONDS });
  if (exitCode !== 0 && isRefusal(stderr)) return undefined;
  const record = readMounts(context).at(where).at(-1);
  if (!record?.entry) {
    const remedy = statPath(where) ? undefined : `mount(8) makes no mount point for a user: have root make ${where}.`;
    throw new StcError("failed", `cannot mount ${entry.what} at ${where}: mount(8) did not mount it`, {
      details: [stderr],
      remedy,
    });
  }
  if (stderr) context.report.warn(stderr);
  await recordUserMount(context, where, (later) => unmountUserEntry(later, record, {}));
  const units = [pathUnitName(where, "mount")];
  return {
    what: record.what,
    where,
    type: record.type,
    options: hidePasswords(entry.options),
    units,
    changed: true,
    state: "mounted",
  };
}

async function unmountUserEntry(
  context: Context,
  record: MountRecord,
  { lazy, force }: UnmountOptions,
): Promise<Outcome[] | undefined> {
  const { what, where, type } = record;
  const flags = [...(lazy ? ["--lazy"] : []), ...(force ? ["--force"] : [])];
  beginChange(context);
  const { exitCode, stderr } = await runProgram(["umount", ...flags, "--", where], { timeout: USER_JOB_MILLISECONDS });
  if (exitCode !== 0 && isRefusal(stderr)) return undefined;
  const { table } = readMounts(context);
  const about = { what, where, type, units: [pathUnitName(where, "mount")] };
  if (table.isMounted(where)) {
    const cause =
      (await explainBusy(context, where)) ??
      new StcError(/busy/.test(stderr) ? "busy" : "failed", "umount(8) did not unmount it", { details: [stderr] });
    return [failure(withPrefix(`cannot unmount ${where}`, cause), about)];
  }
  await awaitNotice(context, pathUnitName(where, "mount"), false);
  if (table.isArmed(where)) context.report.warn(`the automount at ${where} stays, and mounts it again on access`);
  return [{ ...about, changed: true, state: lazy ? "detached" : "unmounted" }];
}

/** Whether mount(8) or umount(8) does not allow it to this user. Only their words tell, and polkit may still allow it. */
function isRefusal(words: string): boolean {
  return /must be superuser|only root|not permitted|permission denied/i.test(words);
}
