import { StcError } from "../base/error.ts";
import { runProgram } from "../base/run.ts";
import type { Context } from "../jobs/context.ts";
import { submit } from "../jobs/submit.ts";
import { sourceAlone } from "../layers/opened.ts";
import { combineOutcomes, type Outcome } from "../mounts/outcome.ts";
import { resolveInside } from "../probe/inside.ts";
import type { Mstack, MstackEntry } from "../probe/mstack.ts";
import { StackBuilder } from "../stack/builder.ts";
import { followerUnit } from "../stack/hold-units.ts";
import { pathUnitName } from "../systemd/unit/name.ts";
import { readOnlyOptions } from "./disk.ts";
import { dissectPath, type ImageOptions } from "./dissection.ts";
import { mountOverlay, privateDirectoryFor } from "./overlay.ts";
import { cannotBeMade, mountTree, type TreeRequest } from "./tree.ts";

/** Mounts a stack: its root or its overlay, and then its binds. */
export async function mountMstack(
  builder: StackBuilder,
  mstack: Mstack,
  request: TreeRequest,
  options: ImageOptions,
): Promise<Outcome> {
  const { context } = builder;
  const { where: root } = request;
  const ofType = (pattern: RegExp): MstackEntry[] => mstack.entries.filter(({ type }) => pattern.test(type));
  const [[base], [rw], layers] = [ofType(/^root$/), ofType(/^rw$/), ofType(/^layer$/)];
  const mounts: Outcome[] = [];
  const place = async (entry: MstackEntry, where: string, readOnly: boolean): Promise<void> => {
    const own = { ...request, where, options: readOnly ? readOnlyOptions(request.options) : request.options };
    if (entry.image !== "directory")
      mounts.push(...(await mountTree(builder, await dissectPath(entry.what, options), own)));
    else
      mounts.push(
        await builder.mount(
          { ...own, what: entry.what, options: ["bind", ...own.options], canonicalize: false },
          sourceAlone("bind", entry.what),
        ),
      );
  };
  const inside = (path: string): string => {
    const where = resolveInside(root, path);
    if (where === root) throw new StcError("invalid-argument", `its ${path} is a link to its root`);
    if (cannotBeMade(context, where)) {
      throw new StcError("invalid-argument", `it has no ${path} to mount on, and is read-only`, {
        remedy: "Add that directory to a layer.",
      });
    }
    return where;
  };

  const [lone] = layers.length === 1 && !rw && !base ? layers : [];
  const bottom = base ?? lone;
  if (bottom) await place(bottom, root, bottom === lone);
  else if (layers.length === 0 && !rw) {
    mounts.push(
      await builder.mount(
        { ...request, what: mstack.path, type: "tmpfs", options: ["mode=755"] },
        sourceAlone("other", mstack.path),
      ),
    );
  }
  if (!lone && (layers.length > 0 || rw)) {
    const overlay = { mstack, layers, rw, subtree: base ? "/usr" : "/", options };
    mounts.push(await mountOverlay(builder, overlay, { ...request, where: base ? inside("/usr") : root }));
  }
  for (const entry of ofType(/bind$/)) await place(entry, inside(entry.where), entry.type === "robind");
  return combineOutcomes(mstack.path, root, mounts);
}

/**
 * For mount(8). Under fstab the unit for the target exists already and is waiting for us, so the stack is built
 * elsewhere and bound into place. It is taken down when the target is unmounted.
 */
export function mountMstackDirectly(
  context: Context,
  mstack: Mstack,
  target: string,
  options: readonly string[],
): Promise<void> {
  return StackBuilder.around(context, async (builder) => {
    const space = privateDirectoryFor(`${target} ${process.pid}`, target);
    await builder.startUnit(space.unit);
    const where = `${space.folder}/tree`;
    await mountMstack(builder, mstack, { where, options, properties: space.properties }, {});
    const follower = followerUnit(space.unit.name, pathUnitName(target, "mount"));
    await submit(builder.context, [follower]);
    const { exitCode, stderr } = await runProgram(["mount", "--rbind", "--", where, target]);
    if (exitCode === 0) return;
    await context.manager.stopUnit(follower.name, "replace");
    throw new StcError("failed", "it cannot be bound into place", { details: [stderr] });
  });
}
