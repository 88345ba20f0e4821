import type { Attachments } from "../../probe/attachments.ts";
import { spaceOf } from "../../probe/space.ts";
import { fileSystem } from "../../unit/file-systems.ts";
import { unitsAt } from "../../unit/name.ts";
import { compareMount } from "../mounting/compare.ts";
import { isSystemdAutomount, look, type Session } from "../session.ts";
import { isoTime } from "./stack.ts";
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
export async function overview(session: Session): Promise<Summary[]> {
  const seen = look(session);
  const failed = (await listStorageUnits(session)).filter(
    ({ name, active }) => active === "failed" && /mount$/.test(name),
  );
  const places = await Promise.all(failed.map(({ name }) => session.manager.mountPointOf(name)));
  const summaries = await Promise.all(
    [...new Set([...places, ...realPlaces(seen)])].map(
      async (where) => (await summarize(session, where, seen)).summary,
    ),
  );
  const key = ({ state, where }: Summary): string => `${state === "failed" ? 0 : 1}${where}`;
  return summaries.sort((one, other) => (key(one) < key(other) ? -1 : 1));
}

export function realPlaces(seen: Attachments): string[] {
  const real = seen.all.filter(({ devices, type, state, what }) => {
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
  session: Session,
  where: string,
  seen: Attachments,
): Promise<{ summary: Summary; mount?: UnitFacts | undefined; automount?: UnitFacts | undefined }> {
  const [mount, automount] = await Promise.all(unitsAt(where).map((unit) => readUnit(session, unit)));
  const attachment = seen.at(where).at(-1) ?? seen.hidden.find((one) => one.where === where);
  const { what, type } = attachment ?? seen.configuredAt(where) ?? {};
  const failed = [mount, automount].find((unit) => unit?.active === "failed");
  const difference = await compareMount({ where, options: [], anyOptions: true }, seen, undefined);
  const state = (): string => {
    if (difference && difference.kind !== "absent") return difference.kind;
    if (attachment?.entry) return "mounted";
    if (failed) return "failed";
    if (mount?.active.endsWith("ing")) return mount.sub;
    if (difference) return "unmounted";
    return automount?.active !== "active" && isSystemdAutomount(session, where, seen.table) ? "dead" : "idle";
  };
  const space = !difference && attachment?.entry ? await spaceOf(attachment.entry, seen.table) : undefined;
  const since = isoTime(failed?.since || mount?.since || automount?.since);
  return {
    summary: { what, where, type, state: state(), since, size: space?.size, free: space?.free },
    mount,
    automount,
  };
}
