import { FSTAB, parseFstab } from "../../formats/fstab.ts";
import { Problems, readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { isForAnotherUnit } from "../../mounts/plan/fstab-options.ts";
import { attempt } from "../../probe/files.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import type { Job } from "../../systemd/bus/jobs.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { isAutomatic, isMountable } from "../fstab/table.ts";

/** What the machine is meant to have, and what systemd is at work on. One command reads this once. */
export interface Expectations {
  /** The lines of fstab that the boot mounts or arms, by their mount points. */
  readonly lines: ReadonlyMap<string, MountableEntry>;
  readonly jobs: readonly Job[];
}

export async function readExpectations(context: Context, { table }: SystemMounts): Promise<Expectations> {
  const hasTable = context.local && context.host.scope === "system";
  const entries = hasTable ? parseFstab(attempt(() => readTextFile(FSTAB)) ?? "", FSTAB, new Problems()) : [];
  const atBoot = entries.filter(isMountable).filter((entry) => isAutomatic(entry) && !isForAnotherUnit(entry.options));
  const places = atBoot.map((entry) => [attempt(() => resolvePath(entry.where, table)) ?? entry.where, entry] as const);
  return { lines: new Map(places.reverse()), jobs: await context.manager.listJobs() };
}
