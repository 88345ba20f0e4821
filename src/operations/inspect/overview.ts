import { isDevicePath } from "../../base/paths.ts";
import { SEVERITIES } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { fileSystem } from "../../systemd/unit/file-systems.ts";
import type { Expectations } from "./expected.ts";
import { readExpectations } from "./expected.ts";
import type { Summary } from "./summary.ts";
import { remoteMount, summarize } from "./summary.ts";
import { listStorageUnits } from "./units.ts";

/** Every mount of a real file system, every one that has failed, and each line of fstab that is missing. Troubles come first. */
export async function overview(context: Context): Promise<Summary[]> {
  const systemMounts = readMounts(context);
  const expected = await readExpectations(context, systemMounts);
  const places = await watchedPlaces(context, systemMounts, expected);
  const summaries = await Promise.all(
    places.map(async (where) => (await summarize(context, where, systemMounts, expected)).summary),
  );
  const rank = ({ troubles: [worst] }: Summary): number =>
    worst ? SEVERITIES.indexOf(worst.severity) : SEVERITIES.length;
  return summaries.sort((one, other) => rank(one) - rank(other) || ((one.where ?? "") < (other.where ?? "") ? -1 : 1));
}

/** The places that stc status and stc check look at if none is named. */
export async function watchedPlaces(
  context: Context,
  systemMounts: SystemMounts,
  { lines }: Expectations,
): Promise<string[]> {
  const failed = (await listStorageUnits(context)).filter(
    ({ name, active }) => active === "failed" && /mount$/.test(name),
  );
  const mountPoints = await Promise.all(failed.map(({ name }) => context.manager.mountPointOf(name)));
  const missing = [...lines.keys()].filter((where) => !systemMounts.table.has(where));
  return [...new Set([...mountPoints, ...missing, ...(await realMountPoints(context, systemMounts))])];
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
      (state === "mounted" && isDevicePath(what) && backing !== "virtual" && what !== "/dev/fuse") ||
      // FUSE on an image or on other directories, and not the desktop's own helpers.
      (/^fuse/.test(type ?? "") && what.includes("/") && what !== "/dev/fuse") ||
      /^(zfs|9p|virtiofs)$/.test(type ?? "") ||
      (backing ? backing !== "virtual" : state !== "mounted" && what !== "autofs")
    );
  });
  return [...new Set(real.map(({ where }) => where))];
}
