import { PRIVATE_MOUNTS } from "../../base/paths.ts";
import { uniqueToken } from "../../base/token.ts";
import { parseShare } from "../../formats/share-address.ts";
import { Problems } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { MountOptions } from "../../mounts/plan/request.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { parseTag, tagLink } from "../../probe/tag.ts";
import { isBind } from "../../systemd/unit/mount-options.ts";
import { siphash24 } from "../../systemd/unit/siphash.ts";
import { EntryDependencies } from "../fstab/dependencies.ts";
import { isMountable, readFstab } from "../fstab/table.ts";
import { mayBeListed } from "../mount/mount.ts";

/** Where stc run mounts. */
export interface RunPlace {
  readonly where: string;
  /** Whether stc has chosen it, in a directory that only root can enter. */
  readonly isPrivate: boolean;
  /** Whether the user has named only this place, and its line of fstab names the source. */
  readonly isListed: boolean;
  /** The same for all runs at this place, which share its mount through that. */
  readonly id: string;
}

export async function choosePlace(context: Context, options: MountOptions): Promise<RunPlace> {
  const { what = "", type, tmpfs } = options;
  const systemMounts = readMounts(context);
  const named = (where: string, isListed: boolean): RunPlace => ({
    where,
    isListed,
    isPrivate: false,
    id: idOf(where),
  });

  const given = options.where ?? (tmpfs ? options.what : undefined);
  if (given !== undefined) return named(await resolveNamedPath(given, systemMounts.table), false);
  if (what && !isBind(options.options, type) && mayBeListed(context, { ...options, what }, systemMounts)) {
    const path = await resolveNamedPath(what, systemMounts.table);
    const { entries } = await readFstab(options.fstab, systemMounts.table, new Problems());
    if (new EntryDependencies(entries.filter(isMountable), systemMounts.table).at(path)) return named(path, true);
  }
  // A new tmpfs has no source that another run could mean.
  const id = idOf(tmpfs || type === "tmpfs" ? uniqueToken() : await describeView(options, systemMounts));
  return { where: `${PRIVATE_MOUNTS}/${id}/root`, isPrivate: true, isListed: false, id };
}

/** A text that two runs have in common if they ask for the same files in the same way, by whichever name. */
async function describeView(options: MountOptions, { table }: SystemMounts): Promise<string> {
  const { what = "", type, owner, mapOwner, partition, volume, members, tree, readOnly, ephemeral } = options;
  const tag = parseTag(what);
  const path = tag ? tagLink(tag) : what;
  const source = parseShare(what, type) ? what : await resolveNamedPath(path, table, true).catch(() => what);
  const flags = [tree, readOnly, ephemeral].map(Boolean);
  return JSON.stringify([source, type, options.options, owner, mapOwner, partition, volume, members, flags]);
}

/** Loading Node's crypto would add several milliseconds to each run. */
function idOf(text: string): string {
  return `run-${siphash24(Buffer.from(text), Buffer.alloc(16)).toString("hex")}`;
}
