import type { Context } from "../../jobs/context.ts";
import { isSystemdAutomount, readMounts } from "../../jobs/read-mounts.ts";
import { compareMount } from "../../mounts/mounting/compare.ts";
import { spaceOf } from "../../probe/space.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import { pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { isoTime } from "./levels.ts";
import { listStorageUnits, readUnit, type UnitFacts } from "./units.ts";

export interface Summary {
  readonly what: string | undefined;
  readonly where: string | undefined;
  readonly type: string | undefined;
  /** mounted, idle, unmounted, failed, hidden, dead, unresponsive, or systemd's word for a unit on its way. */
  readonly state: string;
  readonly since: string | undefined;
  readonly size: number | undefined;
  readonly free: number | undefined;
}

/** Every mount of a real file system, and every one that failed. Failures come first. */
export async function overview(context: Context): Promise<Summary[]> {
  const systemMounts = readMounts(context);
  const failed = (await listStorageUnits(context)).filter(
    ({ name, active }) => active === "failed" && /mount$/.test(name),
  );
  const mountPoints = await Promise.all(failed.map(({ name }) => context.manager.mountPointOf(name)));
  const summaries = await Promise.all(
    [...new Set([...mountPoints, ...(await realMountPoints(context, systemMounts))])].map(
      async (where) => (await summarize(context, where, systemMounts)).summary,
    ),
  );
  const key = ({ state, where }: Summary): string => `${state === "failed" ? 0 : 1}${where}`;
  return summaries.sort((one, other) => (key(one) < key(other) ? -1 : 1));
}

export async function realMountPoints(context: Context, systemMounts: SystemMounts): Promise<string[]> {
  if (!context.local) {
    const units = (await listStorageUnits(context)).filter(
      ({ name, active }) => name.endsWith("mount") && active === "active",
    );
    const places = new Set(await Promise.all(units.map(({ name }) => context.manager.mountPointOf(name))));
    const mounts = await Promise.all([...places].map((where) => remoteMount(context, where)));
    return mounts.filter(({ what }) => /^\/|:/.test(what ?? "")).map(({ where }) => where);
  }
  const real = systemMounts.all.filter(({ devices, type, state, what }) => {
    const backing = fileSystem(type)?.backing;
    return (
      devices.length > 0 ||
      // FUSE on an image or on other directories, and not the desktop's own helpers.
      (/^fuse/.test(type ?? "") && what.includes("/") && what !== "/dev/fuse") ||
      /^(zfs|9p|virtiofs)$/.test(type ?? "") ||
      (backing ? backing !== "virtual" : state !== "mounted" && what !== "autofs")
    );
  });
  return [...new Set(real.map(({ where }) => where))];
}

export async function summarize(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
): Promise<{ summary: Summary; mount?: UnitFacts | undefined; automount?: UnitFacts | undefined }> {
  const [mount, automount] = await Promise.all(unitsAt(where).map((unit) => readUnit(context, unit)));
  const record = systemMounts.at(where).at(-1) ?? systemMounts.hidden.find((one) => one.where === where);
  const { what, type } = context.local
    ? (record ?? systemMounts.configuredAt(where) ?? {})
    : await remoteMount(context, where);
  const failed = [mount, automount].find((unit) => unit?.active === "failed");
  const difference = await compareMount({ where, options: [], anyOptions: true }, systemMounts, undefined);
  const state = (): string => {
    if (difference && difference.kind !== "absent") return difference.kind;
    if (context.local ? record?.entry : mount?.active === "active") return "mounted";
    if (failed) return "failed";
    if (mount?.active.endsWith("ing")) return mount.sub;
    if (context.local ? difference : automount?.active !== "active") return "unmounted";
    return automount?.active !== "active" && isSystemdAutomount(context, where, systemMounts.table) ? "dead" : "idle";
  };
  const space = !difference && record?.entry ? await spaceOf(record.entry, systemMounts.table) : undefined;
  const since = isoTime(failed?.since || mount?.since || automount?.since);
  return {
    summary: { what, where, type, state: state(), since, size: space?.size, free: space?.free },
    mount,
    automount,
  };
}

async function remoteMount(
  { manager }: Context,
  where: string,
): Promise<Pick<Summary, "what" | "type"> & { where: string }> {
  const [what, type] = await Promise.all(
    ["What", "Type"].map((name) => manager.property<string>(pathUnitName(where, "mount"), "Mount", name)),
  );
  return { where, what: what || undefined, type: type || undefined };
}
