import type { Designator } from "../../image/designators.ts";
import { workspace } from "../../plan/workspace.ts";
import { uniqueToken } from "../../token.ts";
import { Scaffold } from "../layers/scaffold.ts";
import type { Session } from "../session.ts";
import type { Dissection } from "./dissection.ts";
import { mountTree } from "./tree.ts";

export interface Access {
  readonly writable: boolean;
  readonly fsck?: boolean | undefined;
  readonly keyFile?: string | undefined;
  readonly only?: readonly Designator[];
}

/**
 * Mounts an image for the length of `use`, where only root can reach it. The kernel follows none of its symlinks there.
 * systemd takes the mounts away when this process ends, however it ends.
 */
export function withImage<Result>(
  session: Session,
  image: Dissection,
  access: Access,
  use: (root: string) => Promise<Result>,
): Promise<Result> {
  const { writable, fsck, keyFile, only } = access;
  return Scaffold.around(session, async (scaffold) => {
    const space = workspace(uniqueToken(), image.footing.source.what);
    await scaffold.raise(space.unit);
    const where = `${space.folder}/root`;
    const options = ["nosuid", "nodev", "noexec", "nosymfollow", ...(writable ? [] : ["ro"])];
    const properties = [...space.properties, "LazyUnmount=yes"];
    await mountTree(scaffold, image, { where, options, properties, fsck, keyFile }, only);
    const result = await use(where);
    // What was written is on the image only once this has succeeded.
    await scaffold.unmountAll();
    return result;
  });
}
