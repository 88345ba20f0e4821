import { mountPartitioned } from "../images/partitioned.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { mountSource } from "../mounts/mounting/mount-source.ts";
import type { Outcome } from "../mounts/outcome.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import type { Source } from "../probe/source.ts";
import { StackBuilder } from "../stack/builder.ts";
import { openLayers } from "../stack/open.ts";

/** Mounts a source that is more than a bare file system: it has layers, partitions or both. */
export function mountLayered(context: Context, request: MountRequest, source: Source): Promise<Outcome> {
  return StackBuilder.around(context, async (builder) => {
    const required = request.stack?.requires ?? [];
    const { device } = source;
    // A device of one of our layers may come back under another node, and useDevice gives it a stable path.
    const own = device && builder.unitsBelow(device).length > 0 ? await builder.useDevice(device, []) : undefined;
    const bottom = own?.requires.length ? own : { source, requires: [] };
    const top = await openLayers(
      builder,
      { ...bottom, requires: [...new Set([...required, ...bottom.requires])] },
      request,
    );
    const { type, partitionTable } = top.source.signature ?? {};
    if (request.partition !== undefined || (partitionTable !== undefined && type === undefined))
      return mountPartitioned(builder, top, request);
    // With no layer to hold there is nothing to wait for, and a udev rule must not wait.
    if (top.requires.length === 0) return mountSource(context, request, top.source, readMounts(context));
    return builder.mount(request, top);
  });
}
