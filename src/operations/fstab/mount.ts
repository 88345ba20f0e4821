import type { FstabEntry } from "../../config/fstab.ts";
import { type Origin, Problems, problemText } from "../../config/text-file.ts";
import { StcError } from "../../error.ts";
import type { MountRequest } from "../../plan/request.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { failure, type Outcome } from "../outcome.ts";
import { look, type Session } from "../session.ts";
import { EntryBatch } from "./batch.ts";
import { EntryDependencies } from "./dependencies.ts";
import type { Overrides } from "./entry.ts";
import { isAutomatic, isPlaced, readFstab } from "./table.ts";

/** Mounts every entry that has no noauto. A line that is broken or fails takes only those along that require it. */
export async function mountAll(session: Session, file: string | undefined, overrides: Overrides): Promise<Outcome[]> {
  if (!session.local) throw new StcError("--all works only on this machine");
  const { table } = look(session);
  const problems = new Problems();
  const { entries } = await readFstab(file, table, problems);
  const automatic = entries.filter(isAutomatic);
  warnOfMistakes(session, problems, automatic);
  for (const { file, line, passedOver } of automatic) {
    if (passedOver) session.report.notice(`${file}:${line}: passed over, since ${passedOver}`);
  }
  const dependencies = new EntryDependencies(entries.filter(isPlaced), table);
  const results = await new EntryBatch(
    session,
    dependencies,
    new Set(automatic.filter(isPlaced)),
    overrides,
    false,
  ).run();
  const unplaced = automatic.filter((entry) => !isPlaced(entry) && !entry.passedOver);
  return [
    ...results.map(({ outcome }) => outcome),
    ...unplaced.map(({ file, line, what, type, error }) =>
      failure(new StcError(`${file}:${line}: ${error}`), { what, type }),
    ),
  ];
}

/** Mounts the entry whose mount point is the request's lone argument. Undefined if there is none. */
export async function mountListed(
  session: Session,
  request: MountRequest,
  file: string | undefined,
): Promise<Outcome | undefined> {
  const { table } = look(session);
  const problems = new Problems();
  const { entries } = await readFstab(file, table, problems);
  const dependencies = new EntryDependencies(entries.filter(isPlaced), table);
  const entry = dependencies.at(await resolveNamedPath(request.what, table));
  if (!entry) {
    // The line that was meant may be a broken one.
    for (const problem of problems.all) session.report.warn(problemText(problem));
    return undefined;
  }
  warnOfMistakes(session, problems, [entry]);
  const results = await new EntryBatch(session, dependencies, new Set([entry]), request, true).run();
  for (const { outcome } of results.filter((result) => result.entry !== entry)) {
    const { error, changed, where } = outcome;
    if (error) session.report.warn(error.message, error.details);
    else if (changed)
      session.report.notice(
        `${where} ${session.dryRun ? "would be" : "was"} mounted first, since ${entry.where} needs it`,
      );
  }
  const outcome = results.find((result) => result.entry === entry)?.outcome;
  if (outcome?.error) throw outcome.error;
  return outcome;
}

/** Of the lines that are mounted all the same. The error of any other line is reported as its failure. */
function warnOfMistakes({ report }: Session, problems: Problems, entries: readonly FstabEntry[]): void {
  const lines = new Set(entries.filter(({ error }) => !error).map(({ line }: Origin) => line));
  for (const problem of problems.all) if (lines.has(problem.line)) report.warn(problemText(problem));
}
