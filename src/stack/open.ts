import { StcError } from "../base/error.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import type { LayerRequest } from "../layers/layer.ts";
import { LAYERS } from "../layers/list.ts";
import { builtOn, type Opened } from "../layers/opened.ts";
import { listFolder } from "../probe/files.ts";
import { namesOfFile } from "../probe/loops.ts";
import type { Source } from "../probe/source.ts";
import { pathsOfLayer, transientFolder } from "../probe/unit-files.ts";
import { isDeviceLayerName } from "../systemd/unit/own-names.ts";
import type { StackBuilder } from "./builder.ts";

const MAX_DEPTH = 12;

/** Opens layer after layer, until no layer detects what is on top. */
export async function openLayers(builder: StackBuilder, bottom: Opened, request: LayerRequest): Promise<Opened> {
  let top = bottom;
  for (let depth = 0; depth < MAX_DEPTH; depth++) {
    const next = await openLayer(builder, top, request);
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

/** Opens the first layer that detects the source. Undefined if none does. */
export async function openLayer(
  builder: StackBuilder,
  given: Opened,
  request: LayerRequest,
): Promise<Opened | undefined> {
  const below = { ...given, source: asKnownToLayers(builder.context, given.source) };
  for (const layer of LAYERS) {
    const spec = layer.detect(below.source, request, builder.context);
    if (spec !== undefined) return builtOn(below, await layer.open(spec, below, builder));
  }
  return undefined;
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
