import { basename, resolve } from "node:path";
import { DEFAULT_MEDIA_DIR, harmlessName } from "../../plan/media-name.ts";
import type { MountRequest } from "../../plan/request.ts";
import { readMountStack } from "../../probe/mstack.ts";
import { refuseRoot, resolvePath } from "../../probe/resolve-path.ts";
import { Scaffold } from "../layers/scaffold.ts";
import type { Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { mountStack } from "./mstack.ts";

/** stc-mount's way to a mount stack. */
export function mountStackRequest(session: Session, request: MountRequest): Promise<Outcome> {
  const stack = readMountStack(request.what);
  const named = resolve(
    request.mediaDir ?? DEFAULT_MEDIA_DIR,
    harmlessName(basename(stack.path, ".mstack")) || "stack",
  );
  const where = refuseRoot(resolvePath(request.where ?? named, look(session).table));
  const own = {
    ...request,
    where,
    type: undefined,
    discover: false,
    named: request.where === undefined ? [where] : [],
  };
  return Scaffold.around(session, (scaffold) => mountStack(scaffold, stack, own, {}));
}
