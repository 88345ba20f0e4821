import { StcError } from "../base/error.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import type { Layer, LayerRequest } from "../layers/layer.ts";
import { LAYERS } from "../layers/list.ts";
import type { LayerBuilder } from "../layers/opened.ts";
import { builtOn, type Opened } from "../layers/opened.ts";
import { listFolder } from "../probe/files.ts";
import { namesOfFile } from "../probe/loops.ts";
import type { Source } from "../probe/source.ts";
import { pathsOfLayer, transientFolder } from "../probe/unit-files.ts";
import { isDeviceLayerName } from "../systemd/unit/own-names.ts";

export const MAX_DEPTH = 12;

/** Opens layer after layer, until none of `layers` detects what is on top. */
export async function openLayers(
  builder: LayerBuilder,
  bottom: Opened,
  request: LayerRequest,
  layers = LAYERS,
): Promise<Opened> {
  let top = bottom;
  for (let depth = 0; depth < MAX_DEPTH; depth++) {
    const next = await openLayer(builder, top, request, layers);
    if (!next) return top;
    top = next;
    if (next.source.kind === "planned" && !next.source.signature) {
      builder.context.report.warn(
        `a dry run cannot look inside ${next.source.what}: its label, type and further layers are not shown`,
      );
    }
  }
  throw new StcError("not-mountable", `it has more than ${MAX_DEPTH} layers`);
}

/** Opens the layers that give the same disk in another form, such as unpacked or under a snapshot. */
export function openDisk(builder: LayerBuilder, bottom: Opened, request: LayerRequest): Promise<Opened> {
  return openLayers(
    builder,
    bottom,
    request,
    LAYERS.filter(({ showsSameDisk }) => showsSameDisk),
  );
}

/** Opens the first layer that detects the source. Undefined if none does. */
export async function openLayer(
  builder: LayerBuilder,
  given: Opened,
  request: LayerRequest,
  layers = LAYERS,
): Promise<Opened | undefined> {
  const { layer, spec, below } = detectLayer(builder, given, request, layers);
  return layer && builtOn(below, await layer.open(spec, below, builder));
}

/** The same, but of a layer with several devices, such as a volume group, it opens each. */
export async function openEach(builder: LayerBuilder, given: Opened, request: LayerRequest): Promise<Opened[]> {
  const { layer, spec, below } = detectLayer(builder, given, request, LAYERS);
  const opened = (await (layer?.openEach ?? layer?.open)?.(spec, below, builder)) ?? [];
  return [opened].flat().map((upper) => builtOn(below, upper));
}

function detectLayer(
  { context }: LayerBuilder,
  given: Opened,
  request: LayerRequest,
  layers: readonly Layer[],
): { layer?: Layer; spec?: unknown; below: Opened } {
  const below = { ...given, source: asKnownToLayers(context, given.source) };
  for (const layer of layers) {
    const spec = layer.detect(below.source, request, context);
    if (spec !== undefined) return { layer, spec, below };
  }
  return { below };
}

/** Layers are named after the path of their image, so an image that has layers already keeps the path that they have. */
function asKnownToLayers(context: Context, source: Source): Source {
  if (source.kind !== "image") return source;
  const { scope } = context.host;
  const paths = listFolder(transientFolder(scope)).flatMap((unit) =>
    isDeviceLayerName(unit) ? pathsOfLayer(unit, scope) : [],
  );
  return { ...source, what: paths.find(namesOfFile(source.what, readMounts(context).table)) ?? source.what };
}
