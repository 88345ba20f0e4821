import { createHash } from "node:crypto";
import { mkdirSync, symlinkSync } from "node:fs";
import { basename } from "node:path";
import { StcError } from "../base/error.ts";
import type { PrivateDirectory } from "../jobs/private-directory.ts";
import { privateDirectory } from "../jobs/private-directory.ts";
import { sourceAlone } from "../layers/opened.ts";
import type { Outcome } from "../mounts/outcome.ts";
import { wantsAutomount } from "../mounts/plan/fstab-options.ts";
import { readLink, statPath } from "../probe/files.ts";
import { resolveInside } from "../probe/inside.ts";
import type { Mstack, MstackEntry } from "../probe/mstack.ts";
import type { StackBuilder } from "../stack/builder.ts";
import { isReadOnly } from "../systemd/unit/mount-options.ts";
import { quoteWord } from "../systemd/unit/words.ts";
import { readOnlyOptions } from "./disk.ts";
import { dissectPath, type ImageOptions } from "./dissection.ts";
import { mountTree, type TreeRequest } from "./tree.ts";

interface Overlay {
  readonly mstack: Mstack;
  readonly layers: readonly MstackEntry[];
  readonly rw: MstackEntry | undefined;
  /** The part of each layer that is used. */
  readonly subtree: string;
  readonly options: ImageOptions;
}

/**
 * Every layer gets a short name in a workspace, which is mount's working directory. Real paths would need escaping, and
 * the kernel takes only 255 bytes for lowerdir=.
 */
export async function mountOverlay(
  builder: StackBuilder,
  { mstack, layers, rw, subtree, options }: Overlay,
  request: TreeRequest,
): Promise<Outcome> {
  const { context } = builder;
  const space = privateDirectoryFor(`${request.where} ${mstack.path}`, request.where);
  await builder.startUnit(space.unit);
  const link = (name: string, target: string): string => {
    const path = `${space.folder}/${name}`;
    const present = readLink(path);
    if (present !== undefined && present !== target)
      throw new StcError("conflict", `it has changed since it was mounted at ${request.where}`);
    if (present === undefined && !context.dryRun) symlinkSync(target, path);
    return name;
  };
  const made = (path: string): string => {
    if (!context.dryRun) mkdirSync(path, { recursive: true });
    return path;
  };

  const lower: string[] = [];
  const needs = [`Requires=${space.unit.name}`, `After=${space.unit.name}`, `WorkingDirectory=${space.folder}`];
  for (const [index, layer] of layers.entries()) {
    let root = layer.what;
    if (layer.image !== "directory") {
      root = `${space.folder}/image-${index}`;
      const hidden = { where: root, options: ["ro"], properties: space.properties, keyFile: request.keyFile };
      const mounts = await mountTree(builder, await dissectPath(layer.what, options), hidden, ["usr"]);
      if (mounts.length > 1 && subtree === "/")
        context.report.warn(`only the root partition of ${layer.name} shows through the overlay`);
    }
    const folder = resolveInside(root, subtree);
    if (statPath(folder)?.isDirectory() || context.dryRun) lower.unshift(link(`${index}`, folder));
    needs.push(`RequiresMountsFor=${quoteWord(folder)}`);
  }

  const writable = rw && !isReadOnly(request.options);
  const data = rw && resolveInside(`${rw.what}/data`, subtree);
  if (data && !writable && statPath(data)) lower.unshift(link("data", data));
  const upper =
    writable && data
      ? [`upperdir=${link("data", made(data))}`, `workdir=${link("work", made(`${rw.what}/work`))}`]
      : [];
  if (lower.length === 0 && upper.length === 0)
    throw new StcError("not-mountable", `none of its layers has ${subtree}`);
  // overlayfs wants two directories at least.
  if (lower.length + upper.length / 2 < 2) lower.push(basename(made(`${space.folder}/empty`)));
  const own = [
    ...(writable ? request.options : readOnlyOptions(request.options)),
    `lowerdir=${lower.join(":")}`,
    ...upper,
    "userxattr",
  ];
  const properties = [...(request.properties ?? []), ...needs];
  return builder.mount(
    {
      ...request,
      what: mstack.path,
      type: "overlay",
      options: own,
      properties,
      // The links and the images' mounts must outlast an idle overlay.
      automountProperties:
        request.automount || wantsAutomount(request.options)
          ? [...(request.automountProperties ?? []), `Wants=${space.unit.name}`]
          : [],
      canonicalize: false,
    },
    sourceAlone("other", mstack.path),
  );
}

export function privateDirectoryFor(identity: string, purpose: string): PrivateDirectory {
  return privateDirectory(createHash("sha256").update(identity).digest("hex").slice(0, 12), purpose);
}
