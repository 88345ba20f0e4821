import { StcError } from "../../error.ts";
import { followerUnit } from "../../plan/hold.ts";
import { resolveInside } from "../../probe/inside.ts";
import type { MountStack, StackEntry } from "../../probe/mstack.ts";
import { runProgram } from "../../run.ts";
import { pathUnitName } from "../../unit/name.ts";
import { Scaffold } from "../layers/scaffold.ts";
import { type Outcome, together } from "../outcome.ts";
import type { Session } from "../session.ts";
import { submit } from "../submit.ts";
import { readOnlyOptions } from "./disk.ts";
import { dissectPath, type ImageOptions } from "./dissection.ts";
import { mountOverlay, workspaceFor } from "./overlay.ts";
import { cannotBeMade, mountTree, type TreeRequest } from "./tree.ts";

/** Mounts a stack: its root or its overlay, and then its binds. */
export async function mountStack(
  scaffold: Scaffold,
  stack: MountStack,
  request: TreeRequest,
  options: ImageOptions,
): Promise<Outcome> {
  const { session } = scaffold;
  const { where: root } = request;
  if (request.automount) throw new StcError("a mount stack cannot be automounted");
  const ofType = (pattern: RegExp): StackEntry[] => stack.entries.filter(({ type }) => pattern.test(type));
  const [[base], [rw], layers] = [ofType(/^root$/), ofType(/^rw$/), ofType(/^layer$/)];
  const mounts: Outcome[] = [];
  const place = async (entry: StackEntry, where: string, readOnly: boolean): Promise<void> => {
    const own = { ...request, where, options: readOnly ? readOnlyOptions(request.options) : request.options };
    if (entry.image !== "directory")
      mounts.push(...(await mountTree(scaffold, await dissectPath(entry.what, options), own)));
    else
      mounts.push(
        await scaffold.mount({ ...own, what: entry.what, options: ["bind", ...own.options], canonicalize: false }),
      );
  };
  const inside = (path: string): string => {
    const where = resolveInside(root, path);
    if (where === root) throw new StcError(`its ${path} is a link to its root`);
    if (cannotBeMade(session, where)) {
      throw new StcError(`it has no ${path} to mount on, and is read-only`, {
        remedy: "Add that directory to a layer.",
      });
    }
    return where;
  };

  const [lone] = layers.length === 1 && !rw && !base ? layers : [];
  const bottom = base ?? lone;
  if (bottom) await place(bottom, root, bottom === lone);
  else if (layers.length === 0 && !rw) {
    mounts.push(await scaffold.mount({ ...request, what: stack.path, type: "tmpfs", options: ["mode=755"] }));
  }
  if (!lone && (layers.length > 0 || rw)) {
    const overlay = { stack, layers, rw, subtree: base ? "/usr" : "/", options };
    mounts.push(await mountOverlay(scaffold, overlay, { ...request, where: base ? inside("/usr") : root }));
  }
  for (const entry of ofType(/bind$/)) await place(entry, inside(entry.where), entry.type === "robind");
  return together(stack.path, root, mounts);
}

/**
 * For mount(8). Under fstab the unit for the target exists already and is waiting for us, so the stack is built
 * elsewhere and bound into place. It is taken down when the target is unmounted.
 */
export function mountStackDirectly(
  session: Session,
  stack: MountStack,
  target: string,
  options: readonly string[],
): Promise<void> {
  return Scaffold.around(session, async (scaffold) => {
    const space = workspaceFor(`${target} ${process.pid}`, target);
    await scaffold.raise(space.unit);
    const where = `${space.folder}/tree`;
    await mountStack(scaffold, stack, { where, options, properties: space.properties }, {});
    const follower = followerUnit(space.unit.name, pathUnitName(target, "mount"));
    await submit(scaffold.session, [follower]);
    const { exitCode, stderr } = await runProgram(["mount", "--rbind", "--", where, target]);
    if (exitCode === 0) return;
    await session.manager.stopUnit(follower.name, "replace");
    throw new StcError("it cannot be bound into place", { details: [stderr] });
  });
}
