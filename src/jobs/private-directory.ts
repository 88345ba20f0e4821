import { StcError } from "../base/error.ts";
import { PRIVATE_MOUNTS } from "../base/paths.ts";
import { isRoot } from "../base/root.ts";
import { uniqueToken } from "../base/token.ts";
import { commandSetting, listSetting } from "../systemd/unit/setting.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import type { Context } from "./context.ts";
import { holdUnit } from "./hold.ts";
import { releaseLayers } from "./release.ts";
import { layerService } from "./services.ts";
import { submit } from "./submit.ts";
import { allOrNothing, cleanUpOrWarn, undoAll } from "./undo.ts";

/** A closed folder for mounts that only serve another mount, or one command. They all end when its unit does. */
export interface PrivateDirectory {
  readonly folder: string;
  readonly unit: Unit;
  /** For each mount in it. BindsTo= would count as a need, and the unit would never stop. */
  readonly properties: readonly string[];
}

export function privateDirectory(id: string, purpose: string): PrivateDirectory {
  const folder = `${PRIVATE_MOUNTS}/${id}`;
  const unit = layerService(`stc-space-${id}.service`, `Hidden mounts of ${purpose}`, [
    commandSetting("ExecStart", ["mkdir", "--parents", "--mode=700", folder]),
    // Only links and empty directories can be deleted so, and nothing inside a mount.
    commandSetting("ExecStop", ["find", folder, "-maxdepth", "1", "-type", "l,d", "-delete"], { ignoreFailure: true }),
  ]);
  return {
    folder,
    unit,
    properties: [`StopPropagatedFrom=${unit.name}`, `After=${unit.name}`, "CollectMode=inactive-or-failed"],
  };
}

/**
 * Lets `use` mount where only root can reach, and unmounts that afterwards. systemd does so too if this process ends
 * first, however it ends.
 */
export async function inPrivateDirectory<Result>(
  context: Context,
  purpose: string,
  use: (context: Context, space: PrivateDirectory) => Promise<Result>,
): Promise<Result> {
  const space = privateDirectory(uniqueToken(), purpose);
  const plain = holdUnit([space.unit.name]);
  // systemd would not stop the directory as unneeded while a mount in it is starting, and would not try again.
  const hold = {
    ...plain,
    settings: [...plain.settings, listSetting("service", "PropagatesStopTo", [space.unit.name])],
  };
  if (!context.dryRun && !isRoot())
    throw new StcError("permission-denied", "mounting it at a private place first needs root");
  if (!context.dryRun) await submit({ ...context, block: true }, [hold, space.unit]);
  try {
    return await allOrNothing({ ...context, block: true }, async (step) => {
      const result = await use(step, space);
      // What was written is on the disk only once this has succeeded.
      await undoAll(step);
      return result;
    });
  } finally {
    if (!context.dryRun) await cleanUpOrWarn(context, (later) => releaseLayers(later, [hold.name]));
  }
}
