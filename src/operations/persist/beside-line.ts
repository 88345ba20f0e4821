import { readFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { StcError } from "../../base/error.ts";
import { isApiMountPoint } from "../../formats/fstab.ts";
import type { Context } from "../../jobs/context.ts";
import { announce } from "../../jobs/undo.ts";
import { lateAutomountSettings } from "../../mounts/plan/plan.ts";
import { attempt, statPath } from "../../probe/files.ts";
import { pathUnitName } from "../../systemd/unit/name.ts";
import type { MountableEntry } from "../fstab/table.ts";
import { KEPT_CREDENTIALS, ownCredentials } from "../shares/credentials.ts";
import type { BootLines } from "./lines.ts";
import { protectMountPoint, releaseMountPoint } from "./mount-point.ts";
import { setOwnFile } from "./own-file.ts";

// What a line of fstab cannot hold, and so lies beside it: a password, an automount's start limit and order, and the
// attribute of the mount point. Each function gives the files that it has changed.

const WRITTEN_BY = "# Written by stc-mount --persist, and removed by stc-umount --forget.\n";

const NO_START_LIMIT = `${WRITTEN_BY}# With the usual limit, five failed accesses would end the automount for good.
[Unit]
StartLimitIntervalSec=0
`;

/** `hasUnits` says that systemd reads this table. */
export async function writeBesideLine(context: Context, lines: BootLines, hasUnits: boolean): Promise<string[]> {
  const { where, isAutomount, credentials, showsItself } = lines;
  const changed = credentials && dirname(credentials) !== KEPT_CREDENTIALS ? keepPassword(context, credentials) : [];
  if (!hasUnits || isApiMountPoint(where)) return changed;
  const dropIn = dropInFor(where);
  if (setOwnFile(context, dropIn, isAutomount ? Buffer.from(NO_START_LIMIT) : undefined, false)) {
    changed.push(dropIn);
    if (isAutomount)
      announce(context, `${dropIn} ${context.dryRun ? "would let" : "lets"} the automount outlive failed accesses`);
  }
  const late = dropInFor(where, "automount");
  if (
    setOwnFile(context, late, isAutomount && lines.isBelowNetwork ? Buffer.from(lateAutomountText()) : undefined, false)
  )
    changed.push(late);
  if (await (showsItself ? releaseMountPoint : protectMountPoint)(context, where)) changed.push(where);
  return changed;
}

/** For lines that are forgotten. */
export async function removeBesideLines(context: Context, entries: readonly MountableEntry[]): Promise<string[]> {
  const changed: string[] = [];
  for (const where of new Set(entries.map((entry) => entry.where))) {
    const dropIns = [dropInFor(where), dropInFor(where, "automount")];
    changed.push(...dropIns.filter((path) => setOwnFile(context, path, undefined, false)));
    if (!isApiMountPoint(where) && (await releaseMountPoint(context, where))) changed.push(where);
  }
  return changed;
}

/** Removes the passwords of lines that are gone, unless one of the `remaining` options names the same file. */
export function removePasswords(
  context: Context,
  gone: readonly MountableEntry[],
  remaining: readonly string[],
): string[] {
  const files = gone.flatMap(({ options }) => ownCredentials(options) ?? []);
  const unused = files.filter(
    (path) => dirname(path) === KEPT_CREDENTIALS && !remaining.some((text) => text.includes(path)),
  );
  const removed = unused.filter((path) => setOwnFile(context, path, undefined, true));
  for (const path of removed)
    announce(context, `the password in ${path} ${context.dryRun ? "would be" : "is"} removed`);
  return removed;
}

function keepPassword(context: Context, from: string): string[] {
  const path = `${KEPT_CREDENTIALS}/${basename(from)}`;
  const text = attempt(() => readFileSync(from));
  if (!text && !context.dryRun) throw new StcError("not-found", `the password in ${from} is gone`);
  if (text ? !setOwnFile(context, path, text, true) : statPath(path)) return [];
  announce(
    context,
    `the password ${context.dryRun ? "would be" : "is"} kept in ${path}, for root alone, until --forget`,
  );
  return [path];
}

export function dropInFor(where: string, type: "mount" | "automount" = "mount"): string {
  return `/etc/systemd/system/${pathUnitName(where, type)}.d/stc-persist.conf`;
}

export function lateAutomountText(): string {
  const settings = lateAutomountSettings().map(({ line }) => `${line}\n`);
  return `${WRITTEN_BY}# Before local-fs.target, an automount below a share would make an ordering cycle.\n[Unit]\n${settings.join("")}`;
}
