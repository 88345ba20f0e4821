import { StcError } from "../base/error.ts";
import type { LayerRequest } from "../layers/layer.ts";
import { LAYERS } from "../layers/list.ts";
import { builtOn, type Opened } from "../layers/opened.ts";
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
  below: Opened,
  request: LayerRequest,
): Promise<Opened | undefined> {
  for (const layer of LAYERS) {
    const spec = layer.detect(below.source, request, builder.context);
    if (spec !== undefined) return builtOn(below, await layer.open(spec, below, builder));
  }
  return undefined;
}
