import { basename, dirname } from "node:path";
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

/**
 * Reaches the directory under a mount: in a mount namespace of its own, a bind of the parent shows none of the mounts
 * below it. Arguments: the parent, the name, and "+i" or "-i" to change the attribute.
 */
const SCRIPT = `mount --no-mtab --bind -- "$1" /tmp || exit
directory=/tmp/$2
if [ -n "$3" ]; then exec chattr -R "$3" "$directory"; fi
if [ ! -d "$directory" ] || [ -L "$directory" ]; then echo none
elif lsattr -d "$directory" 2>/dev/null | grep -q '^[^ ]*i'; then echo immutable
elif [ -n "$(find "$directory" ! -type d -print -quit)" ]; then echo files
else echo empty
fi`;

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
  if (state === "immutable" || (state !== "empty" && !(dryRun && !statPath(where)))) return false;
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

/** Lifts the attribute again. Gives whether it was set. */
export async function releaseMountPoint(context: Context, where: string): Promise<boolean> {
  if ((await inspect(context, where)) !== "immutable") return false;
  const failure = await setAttribute(context, where, "-i");
  if (failure)
    context.report.warn(`${where} stays immutable`, [failure, `To lift that, run: chattr -R -i ${shellWord(where)}`]);
  return !failure;
}

async function inspect(context: Context, where: string): Promise<string | undefined> {
  const { table } = readMounts(context);
  if (!isRoot() || !table.isSafeToStat(dirname(where)) || !statPath(dirname(where))) return undefined;
  const { stdout, exitCode } = await underMount(where, "");
  // Whatever has kept the script from running will be reported when the attribute is set.
  return exitCode === 0 ? stdout.trim() : "empty";
}

/** Gives the cause of a failure. */
async function setAttribute(context: Context, where: string, change: "+i" | "-i"): Promise<string | undefined> {
  if (context.dryRun) return undefined;
  record(context, () => underMount(where, change === "+i" ? "-i" : "+i"));
  const { stderr, exitCode } = await underMount(where, change);
  return exitCode === 0 ? undefined : stderr.replaceAll("/tmp/", `${dirname(where)}/`) || "chattr did not end";
}

function underMount(where: string, change: string): Promise<ProgramResult> {
  return runProgram(["unshare", "--mount", "sh", "-c", SCRIPT, "sh", dirname(where), basename(where), change]);
}
