import { StcError } from "../../base/error.ts";
import { ancestorsOf } from "../../base/paths.ts";
import { type ProgramResult, runProgram } from "../../base/run.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import type { TableLine } from "../../formats/text-file.ts";
import { type Problems, tableLines } from "../../formats/text-file.ts";
import { attempt } from "../../probe/files.ts";
import { isSameFile } from "../../probe/identity.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { resolveNamedPath, resolvePath } from "../../probe/resolve-path.ts";
import { generatedMountAt } from "../../probe/unit-files.ts";
import { withTextFile } from "../../probe/unnamed-file.ts";
import { hasUnitFromLine } from "./generated-unit.ts";
import type { MountableEntry } from "./table.ts";
import { isMountable } from "./table.ts";

/** findmnt calls these errors. systemd makes a missing mount point, and a disk may be plugged in before the next boot. */
const HARMLESS = /^(unreachable|wrong order)/;
/** findmnt compares each line with every other, so it gets a few at a time. */
const LINES_PER_RUN = 200;

const OTHER_TYPE = /does not match with on-disk|cannot detect on-disk/;

/**
 * Notes what `findmnt --verify` finds in a table, at the lines concerned. `isMounted` says that the lines have just
 * been mounted, or would have been in a dry run, so that a type which blkid does not confirm is no error.
 */
export async function verifyWithFindmnt(
  text: string,
  entries: readonly FstabEntry[],
  table: MountTable,
  problems: Problems,
  { isMounted = false } = {},
): Promise<void> {
  const [first] = entries;
  if (!first) return;
  const isReachable = await Promise.all(entries.map((entry) => canBeLookedAt(entry, table, problems)));
  // findmnt gets the lines in a clean encoding. It names a finding by its mount point alone.
  const lines = [...tableLines(text, first.file)].filter(({ flaw }, index) => !flaw && isReachable[index]);
  for (let start = 0; start < lines.length; start += LINES_PER_RUN)
    await verifyLines(lines.slice(start, start + LINES_PER_RUN), problems, isMounted);
  warnOfOrder(entries.filter(isMountable), problems);
}

/** Adds the wrong orders that findmnt could not see, since the two lines were in different runs. mount -a minds them. */
function warnOfOrder(entries: readonly MountableEntry[], problems: Problems): void {
  const lineOf = new Map(entries.map(({ where, line }) => [where, line]));
  const warned = new Set(
    problems.all.filter(({ message }) => message.startsWith("wrong order")).map(({ line }) => line),
  );
  for (const entry of entries.filter(({ line }) => !warned.has(line))) {
    const later = ancestorsOf(entry.where).find((above) => (lineOf.get(above) ?? 0) > entry.line);
    if (later) problems.warn(entry, `wrong order: ${entry.where} specified before ${later}`);
  }
}

async function verifyLines(lines: readonly TableLine[], problems: Problems, isMounted: boolean): Promise<void> {
  const { stdout, stderr } = await runFindmnt(
    lines.map(({ fields }) => fields.map((field) => field.replaceAll(" ", "\\040")).join(" ")),
  );

  const unparsed = [...stderr.matchAll(/parse error at line (\d+)/g)].map(([, number]) => lines[Number(number) - 1]);
  for (const line of unparsed) {
    const isKnown = problems.all.some((problem) => problem.file === line?.file && problem.line === line.line);
    if (line && !isKnown) problems.warn(line, "mount(8) cannot read this line");
  }
  // With --verbose, each line that was parsed has a heading and then its findings, in the order of the table.
  const blocks = stdout.split(/^(?=\S)/m).filter((block) => /^ {3}\[.\]/m.test(block));
  const parsed = lines.filter((one) => !unparsed.includes(one));
  if (blocks.length !== parsed.length)
    throw new StcError("failed", "findmnt --verify did not check every line", { details: [stderr] });
  for (const [index, line] of parsed.entries()) {
    for (const [, level, message = ""] of (blocks[index] ?? "").matchAll(/^ {3}\[([EW])\] (.*)$/gm)) {
      const isHarmless = HARMLESS.test(message) || (isMounted && OTHER_TYPE.test(message));
      if (level === "E" && !isHarmless) problems.error(line, message);
      else problems.warn(line, message);
    }
  }
}

/** Notes each line for which systemd still has the unit of an earlier version of this table. */
export function warnOfStaleUnits(entries: readonly FstabEntry[], table: MountTable, problems: Problems): void {
  for (const entry of entries.filter(isMountable)) {
    const where = attempt(() => resolvePath(entry.where, table)) ?? entry.where;
    const unit = generatedMountAt(where) ?? generatedMountAt("/");
    if (unit && !entry.error && isSameFile(unit.file, entry.file) && !hasUnitFromLine(entry, where))
      problems.warn(entry, "systemd has not read this version of the line: run systemctl daemon-reload");
  }
}

/** findmnt reads only a regular file, and a line may hold a password. */
function runFindmnt(lines: readonly string[]): Promise<ProgramResult> {
  return withTextFile(`${lines.join("\n")}\n`, (path) =>
    runProgram(["findmnt", "--verify", "--verbose", "--tab-file", path], { timeout: 120_000 }),
  );
}

/** findmnt looks at each source and mount point, which must neither hang nor trigger an automount. */
async function canBeLookedAt(entry: FstabEntry, table: MountTable, problems: Problems): Promise<boolean> {
  try {
    for (const path of [entry.where, entry.what]) {
      const resolved = path && /^\/[^/]/.test(path) && (await resolveNamedPath(path, table, true));
      // Looking at an automount point itself does not mount it.
      if (resolved && !table.has(resolved) && table.isBehindIdle(resolved))
        throw new StcError("failed", `${path} lies behind an idle automount`);
    }
    return true;
  } catch (error) {
    if (!(error instanceof StcError)) throw error;
    problems.warn(entry, `${error.message}, so the line is not checked against this machine`);
    return false;
  }
}
