import type { Obstacle } from "../../base/obstacle.ts";
import type { Context } from "../../jobs/context.ts";
import type { LayerDevice, LayerLine } from "../../layers/item.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import type { Source } from "../../probe/source.ts";
import { lastingName } from "./lasting-name.ts";

/** One device that a layer is built on. */
interface Base {
  /** The device that the layer makes. */
  readonly path: string;
  readonly below: Source;
}

/** The layers below a mount, as far as the boot is concerned. */
export interface BootStack {
  readonly bases: readonly Base[];
  /** The images, keys and headers that they read. */
  readonly files: readonly string[];
  /** The devices that no line of a table opens yet. */
  readonly unlisted: readonly string[];
  readonly obstacles: readonly Obstacle[];
}

/** `planned` is for a dry run: a device that is not there, on top of this source. */
export async function readBootStack(
  context: Context,
  devices: readonly BlockDevice[],
  planned?: Base,
): Promise<BootStack> {
  const isLayered = devices.some(({ disk }) => disk.slaves.length > 0);
  if (!isLayered && !planned) return { bases: [], files: [], unlisted: [], obstacles: [] };
  const { LAYER_TABLES, sourceOf, stackAtBoot } = await import("../on-demand.ts");
  const { joints, obstacles } = await stackAtBoot(devices);
  const found = await Promise.all(
    joints.map(async ([upper, lower]) => {
      const below = await sourceOf(lower);
      return { path: upper.path, below: { ...below, what: lower.backingFile ?? below.what } };
    }),
  );
  const bases = [...found.filter(({ below }) => below.signature?.usage !== "raid"), ...(planned ? [planned] : [])];
  const filesOf = ({ below }: Base): (readonly string[] | undefined)[] =>
    LAYER_TABLES.map((table) => table.filesFor(context, below));
  return {
    bases,
    files: bases.flatMap(filesOf).flatMap((files) => files ?? []),
    unlisted: bases.flatMap((base) => (filesOf(base).includes(undefined) ? base.path : [])),
    obstacles,
  };
}

/** The lines for the layers that nothing opens unless a table names them, the lowest first. */
export async function layerLines(
  context: Context,
  { bases }: BootStack,
  common: Pick<LayerDevice, "keyFile" | "isEarly" | "isOnDemand" | "needsNetwork" | "started">,
): Promise<LayerLine[]> {
  const tables = bases.length > 0 ? (await import("../on-demand.ts")).LAYER_TABLES : [];
  const lines: LayerLine[] = [];
  for (const { path, below } of bases) {
    const name = below.device?.backingFile ?? (below.device ? await lastingName(context, below.device) : below.what);
    for (const table of tables)
      lines.push(...[(await table.lineFor(context, { ...common, path, below, name })) ?? []].flat());
  }
  return lines;
}
