import { basename, resolve } from "node:path";
import { StcError } from "../base/error.ts";
import { findProgram } from "../base/run.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { mountSource } from "../mounts/mounting/mount-source.ts";
import type { Outcome } from "../mounts/outcome.ts";
import { wantsAutomount } from "../mounts/plan/fstab-options.ts";
import { DEFAULT_MEDIA_DIR, harmlessName } from "../mounts/plan/media-name.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import { type Mstack, readMstack } from "../probe/mstack.ts";
import { refuseRoot, resolvePath } from "../probe/resolve-path.ts";
import { StackBuilder } from "../stack/builder.ts";
import { mountMstack } from "./mstack.ts";

/** stc-mount's way to a mount stack. */
export function mountMstackRequest(context: Context, request: MountRequest): Promise<Outcome> {
  const mstack = readMstack(request.what);
  const defaultPath = resolve(
    request.mediaDir ?? DEFAULT_MEDIA_DIR,
    harmlessName(basename(mstack.path, ".mstack")) || "stack",
  );
  const where = refuseRoot(resolvePath(request.where ?? defaultPath, readMounts(context).table));
  const own = {
    ...request,
    where,
    group: where,
    type: undefined,
    discover: false,
    generatedDirectories: request.where === undefined ? [where] : [],
  };
  if (request.volume !== undefined)
    throw new StcError("invalid-argument", "--volume cannot pick a volume inside a mount stack");
  if ((request.automount ?? wantsAutomount(request.options)) && !isOneOverlay(mstack)) {
    // An automount starts one mount unit, and only the helper makes several mounts from that.
    if (!findProgram("mount.mstack")) {
      throw new StcError(
        "not-installed",
        "a mount stack with several mounts is automounted through mount.mstack, which is not installed",
        {
          remedy: "Link stc's bin/mount.mstack into /sbin.",
        },
      );
    }
    return mountSource(context, { ...own, type: "mstack" }, { kind: "other", what: mstack.path }, readMounts(context));
  }
  return StackBuilder.around(context, (builder) => mountMstack(builder, mstack, own, {}));
}

function isOneOverlay({ entries }: Mstack): boolean {
  return entries.length > 1 && entries.every(({ type }) => type === "layer" || type === "rw");
}
