import { StcError, withPrefix } from "../../base/error.ts";
import { copyFromImage, copyToImage } from "../../images/copy-files.ts";
import { dissectPath, imagePath } from "../../images/dissection.ts";
import { type ImageReport, inspectImage } from "../../images/inspect.ts";
import { mountTree } from "../../images/tree.ts";
import { withImage } from "../../images/with-image.ts";
import type { Context } from "../../jobs/context.ts";
import { combineOutcomes, type Outcome } from "../../mounts/outcome.ts";
import { statPath } from "../../probe/files.ts";
import { StackBuilder } from "../../stack/builder.ts";
import { mountTreeAt, type TreeOptions } from "./trees.ts";

/** Reports on an operating system image, and changes none of it. */
export async function describeImage(context: Context, path: string, options: TreeOptions): Promise<ImageReport> {
  try {
    return await StackBuilder.around(context, async (builder) =>
      inspectImage(context, await dissectPath(path, options, { builder, writable: false }), options.keyFile),
    );
  } catch (error) {
    throw withPrefix(`cannot read ${path}`, error);
  }
}

export function mountImageTree(context: Context, path: string, where: string, options: TreeOptions): Promise<Outcome> {
  return mountTreeAt(context, path, where, options, async (builder, request) => {
    const image = await dissectPath(path, options, { builder, writable: !options.readOnly });
    return combineOutcomes(imagePath(image), request.where, await mountTree(builder, image, request));
  });
}

export interface CopyRequest {
  readonly direction: "from" | "to";
  /** "-" is standard input. */
  readonly source: string;
  /** "-" is standard output. */
  readonly target: string;
}

/** Copies from or to an image, and gives the image's canonical path. */
export async function copyWithImage(
  context: Context,
  path: string,
  request: CopyRequest,
  options: TreeOptions,
): Promise<string> {
  const { direction, source, target } = request;
  const { readOnly, fsck, keyFile } = options;
  const writable = direction === "to";
  try {
    if (writable && readOnly) throw new StcError("invalid-argument", "--read-only forbids that");
    if (writable && source !== "-" && !statPath(source)) throw new StcError("not-found", `there is no ${source}`);
    if (writable && source === "-" && keyFile === "-")
      throw new StcError("invalid-argument", "standard input cannot be both the key and the data");
    const copy = (root: string): Promise<void> =>
      (writable ? copyToImage : copyFromImage)(context, root, source, target);
    return await StackBuilder.around(context, async (builder) => {
      const image = await dissectPath(path, options, { builder, writable });
      if (!context.dryRun) await withImage(context, image, { writable, fsck, keyFile }, copy);
      return imagePath(image);
    });
  } catch (error) {
    throw withPrefix(`cannot copy ${direction} ${path}`, error);
  }
}
