import { createHash } from "node:crypto";
import { mkdirSync, symlinkSync } from "node:fs";
import { basename } from "node:path";
import { StcError } from "../../error.ts";
import { followerUnit } from "../../plan/hold.ts";
import { type Workspace, workspace } from "../../plan/workspace.ts";
import { readLink, statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import type { MountStack, StackEntry } from "../../probe/mstack.ts";
import { runProgram } from "../../run.ts";
import { isReadOnly } from "../../unit/mount-options.ts";
import { pathUnitName } from "../../unit/name.ts";
import { quoteWord } from "../../unit/words.ts";
import { Scaffold } from "../layers/scaffold.ts";
import { type Outcome, together } from "../outcome.ts";
import type { Session } from "../session.ts";
import { submit } from "../submit.ts";
import { readOnlyOptions } from "./disk.ts";
import { dissectPath, type ImageOptions } from "./dissection.ts";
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

interface Overlay {
  readonly stack: MountStack;
  readonly layers: readonly StackEntry[];
  readonly rw: StackEntry | undefined;
  /** The part of each layer that is used. */
  readonly subtree: string;
  readonly options: ImageOptions;
}

/**
 * Every layer gets a short name in a workspace, which is mount's working directory. Real paths would need escaping, and
 * the kernel takes only 255 bytes for lowerdir=.
 */
async function mountOverlay(
  scaffold: Scaffold,
  { stack, layers, rw, subtree, options }: Overlay,
  request: TreeRequest,
): Promise<Outcome> {
  const { session } = scaffold;
  const space = workspaceFor(`${request.where} ${stack.path}`, request.where);
  await scaffold.raise(space.unit);
  const link = (name: string, target: string): string => {
    const path = `${space.folder}/${name}`;
    const present = readLink(path);
    if (present !== undefined && present !== target)
      throw new StcError(`it has changed since it was mounted at ${request.where}`);
    if (present === undefined && !session.dryRun) symlinkSync(target, path);
    return name;
  };
  const made = (path: string): string => {
    if (!session.dryRun) mkdirSync(path, { recursive: true });
    return path;
  };

  const lower: string[] = [];
  const needs = [`Requires=${space.unit.name}`, `After=${space.unit.name}`, `WorkingDirectory=${space.folder}`];
  for (const [index, layer] of layers.entries()) {
    let root = layer.what;
    if (layer.image !== "directory") {
      root = `${space.folder}/image-${index}`;
      const hidden = { where: root, options: ["ro"], properties: space.properties, keyFile: request.keyFile };
      const mounts = await mountTree(scaffold, await dissectPath(layer.what, options), hidden, ["usr"]);
      if (mounts.length > 1 && subtree === "/")
        session.report.warn(`only the root partition of ${layer.name} shows through the overlay`);
    }
    const folder = resolveInside(root, subtree);
    if (statPath(folder)?.isDirectory() || session.dryRun) lower.unshift(link(`${index}`, folder));
    needs.push(`RequiresMountsFor=${quoteWord(folder)}`);
  }

  const writable = rw && !isReadOnly(request.options);
  const data = rw && resolveInside(`${rw.what}/data`, subtree);
  if (data && !writable && statPath(data)) lower.unshift(link("data", data));
  const upper =
    writable && data
      ? [`upperdir=${link("data", made(data))}`, `workdir=${link("work", made(`${rw.what}/work`))}`]
      : [];
  if (lower.length === 0 && upper.length === 0) throw new StcError(`none of its layers has ${subtree}`);
  // overlayfs wants two directories at least.
  if (lower.length + upper.length / 2 < 2) lower.push(basename(made(`${space.folder}/empty`)));
  const own = [
    ...(writable ? request.options : readOnlyOptions(request.options)),
    `lowerdir=${lower.join(":")}`,
    ...upper,
    "userxattr",
  ];
  const properties = [...(request.properties ?? []), ...needs];
  return scaffold.mount({
    ...request,
    what: stack.path,
    type: "overlay",
    options: own,
    properties,
    canonicalize: false,
  });
}

function workspaceFor(identity: string, purpose: string): Workspace {
  return workspace(createHash("sha256").update(identity).digest("hex").slice(0, 12), purpose);
}
