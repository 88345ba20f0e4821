import { uniqueToken } from "../base/token.ts";
import { hasTransientUnit } from "../probe/unit-files.ts";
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
  if (transient.length > 0 || hasNoFile) await manager.reload();
  return files.filter((file) => file !== "" && !transient.includes(file));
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
  if (pinned.length > 0) await unloadUnits(context, left);
}
