import type { Designator } from "../formats/image/designators.ts";
import type { Context } from "../jobs/context.ts";
import { withPrivateDirectory } from "../stack/private-directory.ts";
import type { Dissection } from "./dissection.ts";
import { mountTree } from "./tree.ts";

export interface Access {
  readonly writable: boolean;
  readonly fsck?: boolean | undefined;
  readonly keyFile?: string | undefined;
  readonly only?: readonly Designator[];
}

/** Mounts an image for the length of `use`, where only root can reach it. The kernel follows none of its symlinks there. */
export function withImage<Result>(
  context: Context,
  image: Dissection,
  access: Access,
  use: (root: string) => Promise<Result>,
): Promise<Result> {
  const { writable, fsck, keyFile, only } = access;
  return withPrivateDirectory(context, image.opened.source.what, async (builder, space) => {
    const where = `${space.folder}/root`;
    const options = ["nosuid", "nodev", "noexec", "nosymfollow", ...(writable ? [] : ["ro"])];
    const properties = [...space.properties, "LazyUnmount=yes"];
    await mountTree(builder, image, { where, options, properties, fsck, keyFile }, only);
    return use(where);
  });
}
