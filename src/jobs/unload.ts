import { isRoot } from "../base/root.ts";
import { uniqueToken } from "../base/token.ts";
import { hasGeneratedUnit, hasTransientUnit } from "../probe/unit-files.ts";
import type { UnitState } from "../systemd/bus/manager.ts";
import { isLive } from "../systemd/bus/manager.ts";
import { isMountHelperName } from "../systemd/unit/own-names.ts";
import { commandUnit } from "./command-unit.ts";
import type { Context } from "./context.ts";
import { isUnprivileged } from "./context.ts";
import { awaitJob } from "./wait.ts";

/**
 * Unloads the transient units among these that have ended. Such a unit stays loaded for as long as another unit names
 * it, and only a reload without its file frees it. The same holds for the unit of a mount that mount(8) made, which has
 * no file. Gives the files of the units that are not transient.
 */
export async function unloadUnits(context: Context, names: readonly string[]): Promise<string[]> {
  const { needsReload, lasting } = await removeEndedUnits(context, names);
  if (needsReload) await context.manager.reload();
  return lasting;
}

/** The first half of unloadUnits, for a caller that is going to reload anyway. */
export async function removeEndedUnits(
  context: Context,
  names: readonly string[],
): Promise<{ needsReload: boolean; lasting: string[] }> {
  const { manager } = context;
  const ended = (await manager.listUnitsByNames(names)).filter((state) => !isLive(state));
  const files = await Promise.all(ended.map(({ name }) => manager.property<string>(name, "Unit", "FragmentPath")));
  const transient = files.filter((file) => file.includes("/systemd/transient/"));
  if (transient.length > 0) {
    // The manager has the right to remove its own files, which the caller may lack.
    await awaitJob(
      context,
      await manager.startTransientUnit(commandUnit(uniqueToken(), ["rm", "-f", "--", ...transient]), []),
    );
  }
  const hasNoFile = ended.some(({ load }, index) => load === "loaded" && files[index] === "");
  return {
    needsReload: transient.length > 0 || hasNoFile,
    lasting: files.filter((file) => file !== "" && !transient.includes(file)),
  };
}

/**
 * Has the manager find the units of lines of fstab again. It looks a unit's file up in a map that it makes at a reload,
 * and that still leads to the transient file if such a unit was running then. Gives whether that took a reload.
 */
export async function reloadIfLineIsLost({ manager }: Context, states: readonly UnitState[]): Promise<boolean> {
  const isLost = states.some(({ name, load }) => load === "not-found" && hasGeneratedUnit(name));
  if (isLost) await manager.reload();
  return isLost;
}

/**
 * Unloads those of these ended units that another unit depends on, such as a mount below or the target of a line of
 * fstab. Left loaded, they would mount again whenever that unit starts. A user would be asked to allow the reload.
 */
export async function unloadPinned(context: Context, names: readonly string[]): Promise<void> {
  const { manager, local, host } = context;
  const left = local && !isUnprivileged(context) ? names.filter((name) => hasTransientUnit(name, host.scope)) : [];
  const users = await Promise.all(
    left.map((name) => manager.dependencies(name, "RequiredBy", "WantedBy", "BoundBy", "TriggeredBy")),
  );
  const pinned = left.filter((_name, index) =>
    users[index]?.some((user) => !isMountHelperName(user) && !left.includes(user)),
  );
  // The manager removes only the files that it has written itself, and not one that was put back for it.
  const areOwn = await Promise.all(left.map((name) => manager.property<boolean>(name, "Unit", "Transient")));
  if (pinned.length > 0 || left.some((name, index) => !areOwn[index] && hasTransientUnit(name, host.scope)))
    return void (await unloadUnits(context, left));
  const listed = local && host.scope === "system" && isRoot() ? names.filter(hasGeneratedUnit) : [];
  await reloadIfLineIsLost(context, await manager.listUnitsByNames(listed));
}
