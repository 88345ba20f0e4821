import { isLive } from "../systemd/bus/manager.ts";
import type { Context } from "./context.ts";
import { runOnManager } from "./submit.ts";

/**
 * Unloads the transient units among these that have ended. Such a unit stays loaded for as long as another unit names
 * it, and only a reload without its file frees it. Gives the files of the units that are not transient.
 */
export async function unloadUnits(context: Context, names: readonly string[]): Promise<string[]> {
  const { manager } = context;
  const ended = (await manager.listUnitsByNames(names)).filter((state) => !isLive(state));
  const files = await Promise.all(ended.map(({ name }) => manager.property<string>(name, "Unit", "FragmentPath")));
  const transient = files.filter((file) => file.includes("/systemd/transient/"));
  if (transient.length > 0) {
    await runOnManager(context, ["rm", "-f", "--", ...transient]);
    await manager.reload();
  }
  return files.filter((file) => file !== "" && !transient.includes(file));
}
