import { StcError } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import { mountPartitioned } from "../../images/partitioned.ts";
import type { Context } from "../../jobs/context.ts";
import { canSnapshot } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { mountSource } from "../../mounts/mounting/mount-source.ts";
import { refuseUnderSnapshot } from "../../mounts/mounting/unmountable.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { mountsReadOnly } from "../../mounts/plan/protection.ts";
import { type MountRequest, requireVolume } from "../../mounts/plan/request.ts";
import type { Source } from "../../probe/source.ts";
import { StackBuilder } from "../../stack/builder.ts";
import { openLayers } from "../../stack/open.ts";
import { unlessGiven } from "../../systemd/unit/mount-options.ts";

/** Mounts a source that is more than a bare file system: it has layers, partitions or both. */
export async function mountLayered(context: Context, given: MountRequest, source: Source): Promise<Outcome> {
  const request = mountsReadOnly(given)
    ? { ...given, options: [...given.options, ...unlessGiven(given.options, "ro")] }
    : given;
  if (request.protection === "writable-snapshot" && !canSnapshot(context))
    throw new StcError(
      isRoot() ? "unsupported" : "permission-denied",
      "--ephemeral needs root, the system manager and device-mapper",
    );
  const skipsReplay = request.protection === "read-only-device";
  if (skipsReplay && !canSnapshot(context)) {
    context.report.warn(
      "no journal is replayed, so recent changes may be missing: that needs root, the system manager and device-mapper",
    );
  }
  if (skipsReplay && source.device && source.signature?.usage === "filesystem") {
    requireVolume(request, source);
    // Even a read-only mount writes to a device that lets it. mount(8)'s own read-only loop device works without root.
    const options = [...request.options, ...unlessGiven(request.options, "loop")];
    return mountSource(context, { ...request, options }, source, readMounts(context));
  }
  await refuseUnderSnapshot(request, source, readMounts(context));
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
    if (
      (request.partition !== undefined && (top.source.kind !== "planned" || top.source.signature)) ||
      (partitionTable !== undefined && type === undefined)
    )
      return mountPartitioned(builder, top, request);
    requireVolume(request, top.source);
    // With no layer to hold there is nothing to wait for, and a udev rule must not wait.
    if (top.requires.length === 0) return mountSource(context, request, top.source, readMounts(context));
    return builder.mount(request, top);
  });
}
