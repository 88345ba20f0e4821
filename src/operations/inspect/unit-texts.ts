import { StcError } from "../../base/error.ts";
import { runProgram } from "../../base/run.ts";
import type { Context } from "../../jobs/context.ts";
import { readText } from "../../probe/files.ts";
import { commandOnHost } from "../../systemd/bus/host.ts";
import { unitsOf } from "./target.ts";
import { readUnitGraph } from "./units.ts";

export interface UnitText {
  readonly unit: string;
  /** Undefined for a unit that systemd only follows. */
  readonly path: string | undefined;
  /** Undefined if this user may not read the file. */
  readonly text: string | undefined;
}

export async function readUnitTexts(
  context: Context,
  names: readonly string[],
  config: string | undefined,
): Promise<UnitText[]> {
  const roots = await unitsOf(context, names, config);
  const graph = await readUnitGraph(context, roots);
  // The mounts that hold its mount point are other mounts.
  const own = [...graph.values()].filter(
    ({ unit, stage }) => stage !== "device" && (roots.includes(unit) || !unit.endsWith("mount")),
  );
  if (own.length === 0) throw new StcError("not-found", `${names.join(", ")} has no unit`);
  const texts = own.flatMap(({ unit, files }) =>
    (files.length > 0 ? files : [undefined]).map(async (path) => ({
      unit,
      path,
      text: path && (await readOnHost(context, path)),
    })),
  );
  return Promise.all(texts);
}

async function readOnHost({ local, host }: Context, path: string): Promise<string | undefined> {
  if (local) return readText(path);
  const { stdout, exitCode } = await runProgram(commandOnHost(host, ["cat", "--", path]));
  return exitCode === 0 ? stdout : undefined;
}
