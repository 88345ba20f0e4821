import { rmdirSync } from "node:fs";
import { dirname } from "node:path";
import { StcError } from "../../base/error.ts";
import { ancestorsOf } from "../../base/paths.ts";
import type { Context } from "../../jobs/context.ts";
import { isUnprivileged } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { announce, record } from "../../jobs/undo.ts";
import { unloadUnits } from "../../jobs/unload.ts";
import { requiredUnits, withdraw } from "../../jobs/withdraw.ts";
import { attempt, readLink, statPath } from "../../probe/files.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { hasTransientUnit, transientFolder } from "../../probe/unit-files.ts";
import { isLive } from "../../systemd/bus/manager.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";
import { pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import type { WantedMount } from "./wanted.ts";

/**
 * Records the inverse of a mount that this call has just made by starting `unit`. The manager gives each start a new
 * invocation ID, which tells this mount from a later one of the same source at the same place. A caller that has
 * asked for that ID already gives it as `asked`.
 */
export async function recordMount(
  context: Context,
  unit: string,
  { where, options }: WantedMount,
  asked?: Promise<string>,
): Promise<void> {
  if (!context.block) return;
  const started = asked ?? invocationOf(context, unit);
  const copies = hasOption(options, "rbind") ? readMounts(context).table.mountsInside(where) : [];
  record(context, async (later) => {
    const [state] = await later.manager.listUnitsByNames([unit]);
    if (!state || !isLive(state) || (await invocationOf(later, unit)) !== (await started)) return;
    const { table } = readMounts(later);
    if (table.mountedAt(where).length > 1)
      throw new StcError("conflict", `cannot unmount ${where}: another mount has been put on top of it`);
    const { unmountPaths } = await import("../unmounting/take-down.ts");
    await unmountPaths(later, [where, ...copies.filter((path) => table.has(path))], { alone: true });
  });
  await started;
}

/** The manager keeps a link with the ID of each unit that has run a program, which spares a batch one call for each mount. */
export async function invocationOf({ manager, local, host }: Context, unit: string): Promise<string> {
  const linked = local ? readLink(`${dirname(transientFolder(host.scope))}/units/invocation:${unit}`) : undefined;
  return linked ?? Buffer.from(await manager.property<Uint8Array>(unit, "Unit", "InvocationID")).toString("hex");
}

/** The directories above these paths at which nothing is mounted. */
export function unmountedAbove(paths: readonly string[], { table }: SystemMounts): string[] {
  return [...new Set(paths.flatMap(ancestorsOf))].filter((path) => !table.has(path));
}

/**
 * Comes before a mount at `where`. systemd will make its directories, and start the units that the places in `unmounted`
 * have. This unloads those that must not start again, and records the inverse of the rest.
 */
export async function prepareSurroundings(
  context: Context,
  where: string,
  unmounted: readonly string[],
  systemMounts: SystemMounts,
): Promise<void> {
  const { table } = systemMounts;
  if (!context.local) return;
  const isMissing = (path: string): boolean =>
    !table.leadsToMount(path) && !table.isBehindIdle(path) && !statPath(path);
  const missing = [where, ...ancestorsOf(where)].filter(isMissing);
  if (missing.length > 0) record(context, async () => missing.map((path) => attempt(() => rmdirSync(path))));

  await unloadEnded(context, unmounted);

  for (const name of announceAbove(context, where, unmounted, systemMounts).map((path) =>
    pathUnitName(path, "mount"),
  )) {
    const states = [...(await context.manager.listUnitsByNames([name])), ...(await requiredUnits(context, name))];
    const down = states.flatMap((state) => (isLive(state) ? [] : state.name));
    record(context, (later) => withdraw(later, [], down));
  }
}

/** Tells the user which of the places in `unmounted` systemd mounts before `where`. Gives those, outermost first. */
export function announceAbove(
  context: Context,
  where: string,
  unmounted: readonly string[],
  systemMounts: SystemMounts,
): string[] {
  const units = unmounted
    .flatMap((path) => systemMounts.configuredAt(path) ?? [])
    .filter(({ origin }) => origin !== "transient");
  for (const unit of units.reverse())
    announce(
      context,
      `${unit.where} ${context.dryRun ? "would be" : "is"} mounted first, from ${unit.file}, since ${where} needs it`,
    );
  return units.map((unit) => unit.where);
}

/** After umount(8), a transient unit stays loaded if another unit names it. A mount below it would start it again. */
async function unloadEnded(context: Context, places: readonly string[]): Promise<void> {
  if (context.dryRun || isUnprivileged(context)) return;
  for (const names of places.map(unitsAt).filter(([mount]) => hasTransientUnit(mount, context.host.scope))) {
    if (!(await context.manager.listUnitsByNames(names)).some(isLive)) await unloadUnits(context, names);
  }
}
