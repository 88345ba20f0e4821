import { isBelow, isDevicePath, PRIVATE_MOUNTS } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { type MountEntry, readMountinfo } from "../../probe/mountinfo.ts";
import { toSignature } from "../../probe/signature.ts";
import { configuredMountAt } from "../../probe/unit-files.ts";
import { MAX_UNIT_NAME, pathUnitName, unescapePath, unitOfObjectPath } from "../../systemd/unit/name.ts";
import type { StorageEvent } from "../results.ts";

export type Emit = (event: StorageEvent) => void;
export type Subject = Omit<StorageEvent, "event" | "cause">;

/** Follows the manager's mount and automount units by its signals, until the call ends. `earlier` is the mount table at its start. */
export function watchMounts(
  context: Context,
  emit: Emit,
  fail: (error: unknown) => void,
  earlier: readonly MountEntry[],
): void {
  const { manager } = context;
  /** The units that are up, with what they were about then: a pulled disk can no longer be asked for its label. */
  const active = new Map<string, Subject>();
  const sources = new Map<string, string>();
  const failed = new Set<string>();
  /** New units whose state has been asked for. A signal that comes first makes the answer stale. */
  const asked = new Set<string>();
  let queue: Promise<unknown> = Promise.resolve();
  const inOrder = (step: () => unknown): void => {
    queue = queue.then(step).catch(fail);
  };
  const report = (event: StorageEvent["event"], subject: Subject): void => {
    if (![PRIVATE_MOUNTS, "/run/credentials"].some((folder) => isBelow(subject.where ?? "", folder)))
      emit({ event, ...subject });
  };
  const subjectOf = async (unit: string): Promise<Subject> => {
    const where =
      unit.length < MAX_UNIT_NAME ? unescapePath(unit.replace(/\.\w+$/, "")) : await manager.mountPointOf(unit);
    const mount = pathUnitName(where, "mount");
    const configured = context.local ? configuredMountAt(where, context.host.scope)?.what : undefined;
    const what = configured ?? sources.get(mount) ?? (await manager.property<string>(mount, "Mount", "What"));
    return describe(what, where);
  };
  const describe = (what: string, where: string): Subject => {
    const udev = context.local && isDevicePath(what) ? BlockDevice.byPath(what)?.udev : undefined;
    return { what: what || null, where, label: (udev && toSignature(udev).label) ?? null };
  };
  const update = async (unit: string, state: string, isNews = true): Promise<void> => {
    const [up, down] = unit.endsWith(".mount") ? (["mounted", "unmounted"] as const) : (["armed", "disarmed"] as const);
    const known = active.get(unit);
    if (state === "active" && !known) {
      const subject = await subjectOf(unit);
      active.set(unit, subject);
      if (isNews) report(up, subject);
    }
    if (state === "failed" && isNews && !failed.has(unit)) report("failed", known ?? (await subjectOf(unit)));
    if (state === "failed") failed.add(unit);
    else failed.delete(unit);
    if (state !== "inactive" && state !== "failed") return;
    if (known) report(down, known);
    active.delete(unit);
    sources.delete(unit);
  };
  const readAll = (act: (states: ReadonlyMap<string, string>) => Promise<void>): void => {
    const listing = manager.listUnitsByPatterns(["*.mount", "*.automount"]);
    listing.catch(() => {});
    inOrder(async () => act(new Map((await listing).map(({ name, active: state }) => [name, state]))));
  };
  // The manager's signals begin some time after the call. Only the kernel's table tells what has happened in between.
  const catchUp = async (states: ReadonlyMap<string, string>): Promise<void> => {
    const now = context.local ? readMountinfo() : earlier;
    const added = new Set(missingFrom(earlier, now).map(unitOf));
    for (const entry of missingFrom(now, earlier).reverse()) {
      const unit = unitOf(entry);
      // If the manager has not noticed yet, its signal is still to come.
      if (states.get(unit) === "active" && !added.has(unit)) continue;
      const what = entry.type === "autofs" ? "" : entry.source;
      report(entry.type === "autofs" ? "disarmed" : "unmounted", describe(what, entry.where));
    }
    for (const [unit, state] of states) if (!added.has(unit)) await update(unit, state, false);
    for (const unit of added) await update(unit, states.get(unit) ?? "inactive");
  };
  context.atEnd(
    manager.observe({
      changed: (path, { ActiveState, What }) => {
        const unit = unitOfObjectPath(path);
        if (!/\.(auto)?mount$/.test(unit)) return;
        if (What?.value) inOrder(() => sources.set(unit, String(What.value)));
        if (!ActiveState) return;
        asked.delete(unit);
        inOrder(() => update(unit, String(ActiveState.value)));
      },
      // A mount by mount(8) is active from the start. Asking by name would load a unit that has gone, and so announce it again.
      added: (unit) => {
        if (!unit.endsWith(".mount")) return;
        asked.add(unit);
        manager.listUnitsByPatterns([unit]).then(([state]) => {
          if (asked.delete(unit) && state?.active === "active") inOrder(() => update(unit, state.active));
        }, fail);
      },
      // A mount whose check has failed or whose disk has not come never changes its state.
      jobEnded: (unit, result) => {
        if (/\.mount$/.test(unit) && result === "dependency")
          inOrder(async () => report("failed", await subjectOf(unit)));
      },
      lostTrack: () =>
        readAll(async (states) => {
          for (const unit of new Set([...active.keys(), ...states.keys()]))
            await update(unit, states.get(unit) ?? "inactive");
        }),
    }),
  );
  readAll(catchUp);
}

/** The entries that a table lacks. The kernel gives a mount's ID out again, so that alone does not tell. */
function missingFrom(table: readonly MountEntry[], entries: readonly MountEntry[]): MountEntry[] {
  const identity = ({ id, devnum, source, root, where }: MountEntry): string =>
    [id, devnum, source, root, where].join();
  const known = new Set(table.map(identity));
  return entries.filter((entry) => !known.has(identity(entry)));
}

function unitOf({ where, type }: MountEntry): string {
  return pathUnitName(where, type === "autofs" ? "automount" : "mount");
}
