import { PRIVATE_MOUNTS } from "../base/paths.ts";
import { uniqueToken } from "../base/token.ts";
import type { Context } from "../jobs/context.ts";
import { layerService } from "../jobs/services.ts";
import { undoAll } from "../jobs/undo.ts";
import { commandSetting } from "../systemd/unit/setting.ts";
import type { Unit } from "../systemd/unit/unit.ts";
import { StackBuilder } from "./builder.ts";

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
export function withPrivateDirectory<Result>(
  context: Context,
  purpose: string,
  use: (builder: StackBuilder, space: PrivateDirectory) => Promise<Result>,
): Promise<Result> {
  return StackBuilder.around(context, async (builder) => {
    const space = privateDirectory(uniqueToken(), purpose);
    await builder.startUnit(space.unit);
    const result = await use(builder, space);
    // What was written is on the disk only once this has succeeded.
    await undoAll(builder.context);
    return result;
  });
}
