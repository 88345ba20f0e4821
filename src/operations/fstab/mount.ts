import { StcError } from "../../base/error.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import { type Origin, Problems, problemText } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { failure, type Outcome } from "../../mounts/outcome.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { refuseUnreplaceable } from "../../mounts/plan/request.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { EntryBatch } from "./batch.ts";
import { EntryDependencies } from "./dependencies.ts";
import type { Overrides } from "./entry.ts";
import { reloadEntries } from "./replace.ts";
import { isAutomatic, isMountable, type MountableEntry, readFstab } from "./table.ts";

/** Mounts every entry that has no noauto. A line that is broken or fails takes only those along that require it. */
export async function mountAll(context: Context, file: string | undefined, overrides: Overrides): Promise<Outcome[]> {
  if (!context.local) throw new StcError("unsupported", "--all works only on this machine");
  const { table } = readMounts(context);
  const problems = new Problems();
  const { entries } = await readFstab(file, table, problems);
  const automatic = entries.filter(isAutomatic);
  if (overrides.replace) refuseUnreplaceable(context);
  if (overrides.persist)
    throw new StcError("invalid-argument", "--persist writes a line of fstab, and --all reads them: give one");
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
  request: MountRequest,
  file: string | undefined,
): Promise<Outcome | undefined> {
  const { table } = readMounts(context);
  const problems = new Problems();
  const { entries } = await readFstab(file, table, problems);
  const dependencies = new EntryDependencies(entries.filter(isMountable), table);
  const entry = dependencies.at(await resolveNamedPath(request.what, table));
  if (!entry) {
    // The line that was meant may be a broken one.
    for (const problem of problems.all) context.report.warn(problemText(problem));
    return undefined;
  }
  warnOfMistakes(context, problems, [entry]);
  const overrides = await withEarlierOptions(context, request, [entry]);
  const results = await new EntryBatch(context, dependencies, new Set([entry]), overrides, true).run();
  for (const { outcome } of results.filter((result) => result.entry !== entry)) {
    const { error, changed, where } = outcome;
    if (error) context.report.warn(error.message, error.details);
    else if (changed)
      context.report.notice(
        `${where} ${context.dryRun ? "would be" : "was"} mounted first, since ${entry.where} needs it`,
      );
  }
  const outcome = results.find((result) => result.entry === entry)?.outcome;
  if (outcome?.error) throw outcome.error;
  return outcome;
}

async function withEarlierOptions(
  context: Context,
  overrides: Overrides,
  entries: readonly MountableEntry[],
): Promise<Overrides> {
  return overrides.replace ? { ...overrides, earlierOptions: await reloadEntries(context, entries) } : overrides;
}

/** Of the lines that are mounted all the same. The error of any other line is reported as its failure. */
function warnOfMistakes({ report }: Context, problems: Problems, entries: readonly FstabEntry[]): void {
  const lines = new Set(entries.filter(({ error }) => !error).map(({ line }: Origin) => line));
  for (const problem of problems.all) if (lines.has(problem.line)) report.warn(problemText(problem));
}
