import { basename, resolve } from "node:path";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import type { Outcome } from "../mounts/outcome.ts";
import { DEFAULT_MEDIA_DIR, harmlessName } from "../mounts/plan/media-name.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import { readMountStack } from "../probe/mstack.ts";
import { refuseRoot, resolvePath } from "../probe/resolve-path.ts";
import { StackBuilder } from "../stack/builder.ts";
import { mountStack } from "./mstack.ts";

/** stc-mount's way to a mount stack. */
export function mountStackRequest(context: Context, request: MountRequest): Promise<Outcome> {
  const stack = readMountStack(request.what);
  const defaultPath = resolve(
    request.mediaDir ?? DEFAULT_MEDIA_DIR,
    harmlessName(basename(stack.path, ".mstack")) || "stack",
  );
  const where = refuseRoot(resolvePath(request.where ?? defaultPath, readMounts(context).table));
  const own = {
    ...request,
    where,
    type: undefined,
    discover: false,
    generatedDirectories: request.where === undefined ? [where] : [],
  };
  return StackBuilder.around(context, (builder) => mountStack(builder, stack, own, {}));
}
