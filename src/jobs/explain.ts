import { StcError } from "../base/error.ts";
import { recentKernelMessages } from "../probe/kernel-log.ts";
import { isReadError } from "../probe/read-errors.ts";
import { shareOfMount } from "../probe/share.ts";
import type { JobEnd } from "../systemd/bus/jobs.ts";
import { readJobLog } from "../systemd/bus/journal.ts";
import { unescapePath } from "../systemd/unit/name.ts";
import { isDeviceLayerName } from "../systemd/unit/own-names.ts";
import type { Context } from "./context.ts";
import { layerOfUnit } from "./layer-info.ts";
import { type JobSubject, lacksPermission, remedyFor } from "./remedies.ts";

const MAX_LINES = 12;
const MAX_DEPTH = 8;
const FILE_SYSTEM_LINE =
  /^(\S+-fs\b|XFS|BTRFS|ISOFS|isofs|SQUASHFS|CIFS|NFS|FAT|JBD2|ntfs|erofs|overlayfs|hfs|fuse|tmpfs|9p|\S+: (Unknown param|Bad value|Unexpected value|Can't open))|(I\/O|medium) error/;
const BOILERPLATE = /^dmesg\(1\) may have more|Failed with result|Failed to (open|connect stdout)/;

/** Says why a job failed, in the words of the program or the kernel. If a dependency failed, it says why that did. */
export async function explainJob(
  context: Context,
  job: JobEnd,
  since: number,
  related: readonly string[],
  subject: JobSubject,
): Promise<StcError> {
  const culprit = job.result === "dependency" ? ((await findCulprit(context, related, since, MAX_DEPTH)) ?? job) : job;
  const log = culprit.unit.endsWith(".device") ? undefined : await readJobLog(context.host, culprit, since);
  const kernel = log?.kernel.length || !context.local ? log?.kernel : recentKernelMessages(Date.now() - since);
  const own = log?.program.length ? log.program : (log?.manager ?? []);
  const words = [
    ...lastLines(own.filter((line) => !BOILERPLATE.test(line))),
    ...lastLines((kernel ?? []).filter((line) => concerns(line, subject))).map((line) => `kernel: ${line}`),
  ];
  const details = words.length > 0 || culprit.result !== "failed" ? words : await exitStatus(context, culprit.unit);
  const { what = "", type, options = [] } = subject;
  const hasRun =
    context.local && culprit === job && job.unit.endsWith(".mount") && /^(failed|timeout)$/.test(job.result);
  const share = hasRun && !lacksPermission(job.unit, details.join("\n")) && shareOfMount(what, type, options);
  const ofShare = share && (await (await import("./explain-share.ts")).explainShare(share, options, details));
  if (ofShare) return ofShare;
  const remedy = remedyFor(culprit, details.join("\n"), subject, context.host.scope);
  const layer = isDeviceLayerName(culprit.unit) ? layerOfUnit(await context.layers(), culprit.unit) : undefined;
  // mount(8) has one exit status for every refusal of the kernel's, so only its words tell that a mount is busy.
  const code =
    layer?.failureCode?.(details.join("\n")) ??
    (details.some((line) => /\bis busy\b|resource busy/i.test(line))
      ? "busy"
      : lacksPermission(culprit.unit, details.join("\n"))
        ? "permission-denied"
        : "failed");
  return new StcError(code, headline(culprit, culprit !== job, layer?.actions[0]), { details, remedy });
}

async function findCulprit(
  context: Context,
  units: readonly string[],
  since: number,
  depth: number,
): Promise<JobEnd | undefined> {
  const failures = units.flatMap((unit) => context.manager.jobs.lastFailure(unit, since) ?? []);
  const direct = failures.find(({ result }) => result !== "dependency");
  if (direct || depth === 0) return direct;
  for (const { unit } of failures) {
    const below = await context.manager.dependencies(unit, "Requires", "Requisite", "BindsTo");
    const culprit = await findCulprit(context, below, since, depth - 1);
    if (culprit) return culprit;
  }
  return failures[0];
}

function headline({ unit, result }: JobEnd, isDependency: boolean, action: string | undefined): string {
  if (unit.endsWith(".device")) {
    const device = unescapePath(unit.slice(0, -".device".length));
    return `the device ${device} ${result === "timeout" ? "did not appear in time" : "went away"}`;
  }
  if (unit.startsWith("stc-wait-")) return "the device did not appear in time";
  const ending = OUTCOMES[result] ?? `ended with the result "${result}"`;
  if (/^(systemd-fsck@|stc-fsck-)/.test(unit)) return `the file system check ${ending} (${unit})`;
  if (action) return `${action} ${ending} (${unit})`;
  if (isDependency) return `it depends on ${unit}, which ${ending}`;
  return unit.startsWith("stc-run-") ? `the command ${ending}` : `${unit} ${ending}`;
}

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
function concerns(line: string, { deviceName, lowerNames = [] }: JobSubject): boolean {
  if (!FILE_SYSTEM_LINE.test(line) || /mounted filesystem|unmounting filesystem/i.test(line)) return false;
  const mentioned = /(?:\((?:device )?|\bdev )((?:sd|vd|sr|md|dm-|loop|nvme|mmcblk)\w*)/.exec(line)?.[1];
  if (mentioned === undefined || (lowerNames.includes(mentioned) && isReadError(line))) return true;
  // A source without a device is an image on a loop device, or a layer that has not opened.
  return deviceName === undefined
    ? !isReadError(line) || /^(loop|dm-|md)/.test(mentioned)
    : deviceName.startsWith(mentioned);
}

function lastLines(lines: readonly string[]): string[] {
  return [...new Set(lines)].slice(-MAX_LINES);
}

/** All that is left to say when the journal cannot be read. */
async function exitStatus({ manager }: Context, unit: string): Promise<string[]> {
  const [kind, property] = unit.endsWith(".mount") ? ["Mount", "ExecMount"] : ["Service", "ExecStart"];
  const runs = await manager.property<unknown[][]>(unit, kind, property).catch(() => []);
  const [program, , , , , , , pid, , status] = runs[0] ?? [];
  const ended = pid ? [`${program} ended with status ${status}`] : [];
  return [...ended, "Its own words are not in a journal that this user can read."];
}
