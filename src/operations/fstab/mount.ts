import { StcError } from "../../base/error.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import { type Origin, Problems, problemText } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { checkRoute } from "../mount/options.ts";
import { EntryBatch } from "./batch.ts";
import { EntryDependencies } from "./dependencies.ts";
import type { Overrides } from "./entry.ts";
import { reloadEntries } from "./reload.ts";
import { isAutomatic, isMountable, type MountableEntry, readFstab } from "./table.ts";

/** Mounts every entry that has no noauto. A line that is broken or fails takes only those along that require it. */
export async function mountAll(context: Context, overrides: Overrides): Promise<Outcome[]> {
  const { table } = readMounts(context);
  const problems = new Problems();
  const { entries } = await readFstab(overrides.fstab, table, problems);
  const automatic = entries.filter(isAutomatic);
  warnOfMistakes(context, problems, automatic);
  for (const { file, line, passedOver } of automatic) {
    if (passedOver) context.report.notice(`${file}:${line}: passed over, since ${passedOver}`);
  }
  const dependencies = new EntryDependencies(entries.filter(isMountable), table);
  const results = await new EntryBatch(
    context,
    dependencies,
    new Set(automatic.filter(isMountable)),
    await withEarlierOptions(context, overrides, automatic.filter(isMountable)),
    false,
  ).run();
  const withoutMountPoint = automatic.filter((entry) => !isMountable(entry) && !entry.passedOver);
  return [
    ...results.map(({ outcome }) => outcome),
    ...withoutMountPoint.map(({ file, line, what, type, error }) =>
      failure(new StcError("invalid-config", `${file}:${line}: ${error}`), { what, type }),
    ),
  ];
}

/** Mounts the entry whose mount point is the request's lone argument. Undefined if there is none. */
export async function mountListed(
  context: Context,
  options: MountOptions,
  request: MountRequest,
): Promise<Outcome | undefined> {
  const { table } = readMounts(context);
  const problems = new Problems();
  const { entries } = await readFstab(request.fstab, table, problems);
  const dependencies = new EntryDependencies(entries.filter(isMountable), table);
  const entry = dependencies.at(await resolveNamedPath(request.what, table));
  if (!entry) {
    // The line that was meant may be a broken one.
    for (const problem of problems.all) context.report.warn(problemText(problem));
    return undefined;
  }
  for (const warning of checkRoute("fromFstab", options)) context.report.warn(warning);
  warnOfMistakes(context, problems, [entry]);
  const overrides = await withEarlierOptions(context, request, [entry]);
  const results = await new EntryBatch(context, dependencies, new Set([entry]), overrides, true).run();
  const outcome = results.find((result) => result.entry === entry)?.outcome;
  for (const { error, changed, where } of results.flatMap((result) => (result.entry === entry ? [] : result.outcome))) {
    if (error) context.report.warn(error.message, error.details);
    // If this line has failed, what was mounted for it is undone.
    else if (changed && !outcome?.error)
      context.report.notice(
        `${where} ${context.dryRun ? "would be" : "was"} mounted first, since ${entry.where} needs it`,
      );
  }
  if (outcome?.error) throw outcome.error;
  return outcome;
}

async function withEarlierOptions(
  context: Context,
  overrides: Overrides,
  entries: readonly MountableEntry[],
): Promise<Overrides> {
  return overrides.replace ? { ...overrides, earlierOptionsAt: await reloadEntries(context, entries) } : overrides;
}

/** Of the lines that are mounted all the same. The error of any other line is reported as its failure. */
function warnOfMistakes({ report }: Context, problems: Problems, entries: readonly FstabEntry[]): void {
  const lines = new Set(entries.filter(({ error }) => !error).map(({ line }: Origin) => line));
  for (const problem of problems.all) if (lines.has(problem.line)) report.warn(problemText(problem));
}
