import { basename, dirname } from "node:path";
import { StcError } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import type { ProgramResult } from "../../base/run.ts";
import { runProgram } from "../../base/run.ts";
import { shellWord } from "../../base/shell-word.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { announce, record } from "../../jobs/undo.ts";
import { statPath } from "../../probe/files.ts";
import { dependsOnServer } from "../../systemd/unit/file-systems.ts";

// While a kept mount is absent, a write to its mount point would fill the file system below. A directory with the
// immutable attribute takes no file, not even from root, and can still be mounted on.

/** Arguments: a directory, and "+i" or "-i" to change its attribute. */
const SCRIPT = `directory=$1
if [ -n "$2" ]; then exec chattr -R "$2" "$directory"; fi
if [ ! -d "$directory" ] || [ -L "$directory" ]; then echo none
elif lsattr -d "$directory" 2>/dev/null | grep -q '^[^ ]*i'; then echo immutable
elif [ -n "$(find "$directory" ! -type d -print -quit)" ]; then echo files
else echo empty
fi`;

/**
 * Reaches the directory under a mount: in a mount namespace of its own, a bind of the parent shows none of the mounts
 * below it. Arguments: the parent, and then the command.
 */
const UNCOVER = 'mount --no-mtab --bind -- "$1" /tmp && shift && exec "$@"';

/** Makes the empty directory under a mount immutable, or warns that writes will get through. Gives whether it has changed. */
export async function protectMountPoint(context: Context, where: string): Promise<boolean> {
  const { dryRun, report } = context;
  const parent = readMounts(context).table.entryHolding(dirname(where));
  const warn = (cause: string, details?: readonly string[]): false => {
    report.warn(`while its mount is absent, ${where} takes writes: ${cause}`, details);
    return false;
  };
  if (parent?.options.includes("ro")) return false;
  if (parent && dependsOnServer(parent.type)) return warn(`it lies on ${parent.type}`);
  const state = await inspect(context, where);
  if (state === "files") return warn("it holds files of its own, so it is not made immutable");
  // Whatever has kept the script from running will be reported when the attribute is set.
  if (state === "immutable" || (state !== "empty" && state !== "unknown" && !(dryRun && !statPath(where))))
    return false;
  const failure = await setAttribute(context, where, "+i");
  if (failure) return warn("it cannot be made immutable", [failure]);
  announce(
    context,
    `${where} ${dryRun ? "would be" : "is"} made immutable, so that writes fail while its mount is absent`,
  );
  if (/^(tmpfs|ramfs)$/.test(parent?.type ?? ""))
    report.warn(`${where} lies in memory, and after a reboot takes writes while its mount is absent`);
  return true;
}

/** Lifts the attribute again, or throws: once the line is gone, nothing would say that stc has set it. Gives whether it was set. */
export async function releaseMountPoint(context: Context, where: string): Promise<boolean> {
  const state = await inspect(context, where);
  const isCovered = readMounts(context).table.has(where);
  // Where no mount namespace can be made, the attribute could not be set under a mount either.
  if (state === "unknown" ? isCovered : state !== "immutable") return false;
  const failure = state === "unknown" ? "its attributes cannot be read" : await setAttribute(context, where, "-i");
  if (failure) {
    throw new StcError("failed", `${where} cannot be made writable again`, {
      details: [failure],
      remedy: `Run chattr -R -i ${shellWord(where)}, and then this command again.`,
    });
  }
  return true;
}

async function inspect(context: Context, where: string): Promise<string | undefined> {
  const { table } = readMounts(context);
  if (!isRoot() || !table.isSafeToStat(dirname(where)) || !statPath(dirname(where))) return undefined;
  const { stdout, exitCode } = await underMount(context, where, "");
  return exitCode === 0 ? stdout.trim() : "unknown";
}

/** Gives the cause of a failure. */
async function setAttribute(context: Context, where: string, change: "+i" | "-i"): Promise<string | undefined> {
  if (context.dryRun) return undefined;
  record(context, (later) => underMount(later, where, change === "+i" ? "-i" : "+i"));
  const { stderr, exitCode } = await underMount(context, where, change);
  return exitCode === 0 ? undefined : stderr.replaceAll("/tmp/", `${dirname(where)}/`) || "chattr did not end";
}

function underMount(context: Context, where: string, change: string): Promise<ProgramResult> {
  const { table } = readMounts(context);
  if (!table.leadsToMount(where)) return runProgram(["sh", "-c", SCRIPT, "sh", where, change]);
  const command = ["sh", "-c", SCRIPT, "sh", `/tmp/${basename(where)}`, change];
  return runProgram(["unshare", "--mount", "sh", "-c", UNCOVER, "sh", dirname(where), ...command]);
}
