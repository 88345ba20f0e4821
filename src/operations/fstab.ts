import { FSTAB, type FstabEntry, parseFstab } from "../config/fstab.ts";
import { Problems, problemText, readTextFile } from "../config/text-file.ts";
import { inContext, StcError } from "../error.ts";
import { ancestorsOf, isDevicePath } from "../paths.ts";
import { translateFstabOptions } from "../plan/fstab-options.ts";
import type { MountRequest } from "../plan/request.ts";
import type { Attachments } from "../probe/attachments.ts";
import { resolvePath } from "../probe/resolve-path.ts";
import { isAbsent } from "../probe/source.ts";
import { parseTag } from "../probe/tag.ts";
import { findOption, hasOption, optionName, optionValue } from "../unit/mount-options.ts";
import { inWaves } from "../waves.ts";
import { mount } from "./mount.ts";
import { failure, type Outcome } from "./outcome.ts";
import { look, type Session } from "./session.ts";

/** The flags of the command, which apply to each entry. */
export type Overrides = Omit<MountRequest, "what" | "where">;

/** Reads a table, and checks its options too. Only /etc/fstab may be missing. */
export function readFstab(chosen: string | undefined, problems: Problems): FstabEntry[] {
  const text = readTextFile(chosen ?? FSTAB);
  if (text === undefined && chosen !== undefined) throw new StcError(`cannot read ${chosen}: there is no such file`);
  const entries = parseFstab(text ?? "", chosen ?? FSTAB, problems);
  for (const entry of entries) {
    problems.check(entry, () => [parseTag(entry.what), translateFstabOptions(entry.options, [])]);
  }
  return entries;
}

/** The request for a mount point that fstab lists. A broken line elsewhere in the file is only a warning. */
export function listedRequest(
  session: Session,
  request: MountRequest,
  file: string | undefined,
): MountRequest | undefined {
  const { table } = look(session);
  const where = resolvePath(request.what, table);
  const problems = new Problems();
  const entry = readFstab(file, problems).find((one) => resolvePath(one.where, table) === where);
  for (const problem of problems.all) session.report.warn(problemText(problem));
  return entry && toRequest(entry, { ...request, discover: false });
}

/** Mounts every entry, all at once where one does not lie on another. Nothing is done if a line is broken. */
export async function mountAll(session: Session, file: string | undefined, overrides: Overrides): Promise<Outcome[]> {
  if (!session.local) throw new StcError("--all works only on this machine");
  const problems = new Problems();
  const listed = readFstab(file, problems);
  problems.settle(session.report.warn);
  const entries = new Map(listed.filter(isWanted).map((entry) => [entry.where, entry]));
  const before = new Map([...entries].map(([where, entry]) => [where, prerequisites(entry, entries)]));
  const waves = inWaves(before);

  const outcomes = new Map<string, Outcome>();
  for (const [index, wave] of waves.entries()) {
    const [step, seen] = [{ ...session, block: session.block || index < waves.length - 1 }, look(session)];
    const isMissing = (where: string): boolean => /failed|skipped/.test(outcomes.get(where)?.state ?? "");
    const mountOne = async (entry: FstabEntry): Promise<void> => {
      outcomes.set(
        entry.where,
        await mountEntry(step, entry, overrides, seen, before.get(entry.where)?.find(isMissing)),
      );
    };
    await Promise.all(wave.flatMap((where) => entries.get(where) ?? []).map(mountOne));
  }
  return waves.flat().flatMap((where) => outcomes.get(where) ?? []);
}

async function mountEntry(
  session: Session,
  entry: FstabEntry,
  overrides: Overrides,
  seen: Attachments,
  missing?: string,
): Promise<Outcome> {
  const { what, where, type, options } = entry;
  const unchanged = { what, where, type, units: [], changed: false };
  const optional = hasOption(options, "nofail");
  try {
    if (missing) throw new StcError(`cannot mount ${what} at ${where}: it needs ${missing}, which is not mounted`);
    if (where === "/") return { ...unchanged, state: "mounted" };
    const waits = overrides.automount || hasOption(options, "x-systemd.automount", "x-systemd.device-timeout");
    if (optional && !waits && (await isAbsent(what))) return { ...unchanged, state: "skipped" };
    return await mount(session, toRequest(entry, overrides), seen);
  } catch (cause) {
    const error = inContext(`${entry.file}:${entry.line}`, cause);
    if (!optional || session.signal.aborted) return failure(error, unchanged);
    session.report.warn(error.message, error.details);
    return { ...unchanged, state: "skipped" };
  }
}

/** As with systemd, noauto does not hold back an automount. */
function isWanted({ options }: FstabEntry): boolean {
  return findOption(options, "auto", "noauto") !== "noauto" || hasOption(options, "x-systemd.automount");
}

function toRequest({ what, where, type, options, pass }: FstabEntry, overrides: Overrides): MountRequest {
  return {
    ...overrides,
    what,
    where,
    type: overrides.type ?? type,
    options: [...options, ...overrides.options],
    fsck: overrides.fsck ?? pass > 0,
    plain: true,
  };
}

/** The entries that hold this one's mount point, its source, or a path in its options. */
function prerequisites({ what, where, options }: FstabEntry, entries: ReadonlyMap<string, FstabEntry>): string[] {
  const named = options
    .filter((option) =>
      /^((lower|upper|work)dir|x-systemd\.(requires|after|requires-mounts-for))$/.test(optionName(option)),
    )
    .flatMap((option) => optionValue(option)?.split(":") ?? []);
  const paths = [what, ...named].filter((path) => /^\/[^/]/.test(path) && !isDevicePath(path));
  return [ancestorsOf(where), ...paths.map((path) => [path, ...ancestorsOf(path)])].flatMap(
    (folders) => folders.find((folder) => folder !== where && entries.has(folder)) ?? [],
  );
}
