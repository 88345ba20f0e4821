import { StcError } from "../error.ts";
import type { JobEnd } from "../manager/jobs.ts";
import { readJobLog } from "../manager/journal.ts";
import { recentKernelMessages } from "../probe/kernel-log.ts";
import { unescapePath } from "../unit/name.ts";
import { remedyFor } from "./remedies.ts";
import type { Session } from "./session.ts";

/** What a job was about, as far as it helps to pick the kernel's lines and a remedy. */
export interface Subject {
  readonly what?: string | undefined;
  /** The type that was asked for, or else found. */
  readonly type?: string | undefined;
  /** The type that blkid found. */
  readonly foundType?: string | undefined;
  /** The kernel's name for the device, such as sda1. */
  readonly deviceName?: string | undefined;
}

const MAX_LINES = 12;
const MAX_DEPTH = 8;
const FILE_SYSTEM_LINE =
  /^(\S+-fs\b|XFS|BTRFS|ISOFS|isofs|SQUASHFS|CIFS|NFS|FAT|JBD2|ntfs|erofs|overlayfs|hfs|fuse|tmpfs|9p|\S+: (Unknown param|Bad value|Unexpected value|Can't open))|I\/O error/;
const BOILERPLATE = /^dmesg\(1\) may have more|Failed with result|Failed to (open|connect stdout)/;

/** Says why a job failed, in the words of the program or the kernel. If a dependency failed, it says why that did. */
export async function explainJob(
  session: Session,
  job: JobEnd,
  since: number,
  related: readonly string[],
  subject: Subject,
): Promise<StcError> {
  const culprit = job.result === "dependency" ? ((await findCulprit(session, related, MAX_DEPTH)) ?? job) : job;
  const log = culprit.unit.endsWith(".device") ? undefined : await readJobLog(session.host, culprit, since);
  const kernel = log?.kernel.length || !session.local ? log?.kernel : recentKernelMessages(Date.now() - since);
  const own = log?.program.length ? log.program : (log?.manager ?? []);
  const words = [
    ...lastLines(own.filter((line) => !BOILERPLATE.test(line))),
    ...lastLines((kernel ?? []).filter((line) => concerns(line, subject))).map((line) => `kernel: ${line}`),
  ];
  const details = words.length > 0 || culprit.result !== "failed" ? words : await exitStatus(session, culprit.unit);
  const remedy = remedyFor(culprit, details.join("\n"), subject);
  return new StcError(headline(culprit, culprit !== job), { details, remedy });
}

async function findCulprit(session: Session, units: readonly string[], depth: number): Promise<JobEnd | undefined> {
  const failures = units.flatMap((unit) => session.manager.jobs.lastFailure(unit) ?? []);
  const direct = failures.find(({ result }) => result !== "dependency");
  if (direct || depth === 0) return direct;
  for (const { unit } of failures) {
    const below = await session.manager.dependencies(unit, "Requires", "Requisite", "BindsTo");
    const culprit = await findCulprit(session, below, depth - 1);
    if (culprit) return culprit;
  }
  return failures[0];
}

function headline({ unit, result }: JobEnd, isDependency: boolean): string {
  if (unit.endsWith(".device")) {
    const device = unescapePath(unit.slice(0, -".device".length));
    return `the device ${device} ${result === "timeout" ? "did not appear in time" : "went away"}`;
  }
  if (unit.startsWith("stc-wait-")) return "the device did not appear in time";
  const ending = OUTCOMES[result] ?? `ended with the result "${result}"`;
  if (/^(systemd-fsck@|stc-fsck-)/.test(unit)) return `the file system check ${ending} (${unit})`;
  const action = ACTIONS[/^stc-(\w+)-/.exec(unit)?.[1] ?? ""];
  if (action) return `${action} ${ending} (${unit})`;
  if (isDependency) return `it depends on ${unit}, which ${ending}`;
  return unit.startsWith("stc-run-") ? `the command ${ending}` : `${unit} ${ending}`;
}

const ACTIONS: Readonly<Record<string, string>> = {
  loop: "attaching the image",
  raid: "assembling the array",
  lv: "activating the volume",
  luks: "unlocking",
  verity: "verifying",
};

const OUTCOMES: Readonly<Record<string, string>> = {
  failed: "failed",
  timeout: "timed out",
  canceled: "was cancelled: it was stopped, or its device went away",
  dependency: "lacks a unit that it depends on",
  assert: "has an Assert…= that is not met",
  unsupported: "is of a kind that this kernel or container does not support",
  unknown: "failed while systemd was out of reach",
};

/** Leaves out lines about another device, such as "EXT4-fs (sdb1): ..." while we mounted sda1. */
function concerns(line: string, { deviceName }: Subject): boolean {
  if (!FILE_SYSTEM_LINE.test(line) || /mounted filesystem|unmounting filesystem/i.test(line)) return false;
  const named = /(?:\((?:device )?|\bdev )((?:sd|vd|sr|md|dm-|loop|nvme|mmcblk)\w*)/.exec(line)?.[1];
  return named === undefined || deviceName === undefined || deviceName.startsWith(named);
}

function lastLines(lines: readonly string[]): string[] {
  return [...new Set(lines)].slice(-MAX_LINES);
}

/** All that is left to say when the journal cannot be read. */
async function exitStatus({ manager }: Session, unit: string): Promise<string[]> {
  const [kind, property] = unit.endsWith(".mount") ? ["Mount", "ExecMount"] : ["Service", "ExecStart"];
  const runs = await manager.property<unknown[][]>(unit, kind, property).catch(() => []);
  const [program, , , , , , , pid, , status] = runs[0] ?? [];
  const ended = pid ? [`${program} ended with status ${status}`] : [];
  return [...ended, "Its own words are not in a journal that this user can read."];
}
