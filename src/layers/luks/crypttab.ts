import { hasCode } from "../../base/error.ts";
import { isDevicePath } from "../../base/paths.ts";
import { CRYPTTAB, type CrypttabEntry, parseCrypttab } from "../../formats/crypttab.ts";
import { Problems, problemText, readTextFile } from "../../formats/text-file.ts";
import type { Context } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { namesOfFile } from "../../probe/loops.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import type { Source } from "../../probe/source.ts";
import { matchesTag, parseTag } from "../../probe/tag.ts";
import { hasOption } from "../../systemd/unit/mount-options.ts";

const tables = new WeakMap<object, CrypttabEntry[]>();

/** A broken line must not keep the other volumes shut, so here every problem is a warning. */
export function readCrypttab({ manager, report }: Context): CrypttabEntry[] {
  let entries = tables.get(manager);
  if (entries) return entries;
  const problems = new Problems();
  try {
    entries = parseCrypttab(readTextFile(CRYPTTAB) ?? "", CRYPTTAB, problems);
  } catch (error) {
    if (!hasCode(error, "permission-denied")) throw error;
    entries = [];
  }
  for (const problem of problems.all) report.warn(problemText(problem));
  tables.set(manager, entries);
  return entries;
}

export function crypttabEntryFor(context: Context, { what, device, signature }: Source): CrypttabEntry | undefined {
  const { table } = readMounts(context);
  return readCrypttab(context).find((entry) => {
    if (entry.error) return false;
    const tag = parseTag(entry.device);
    if (tag) return signature !== undefined && matchesTag(signature, tag);
    // The file of another line may lie on a server that is gone.
    if (!isDevicePath(entry.device))
      return entry.device === what || namesOfFile(what, table)(resolvePath(entry.device, table));
    return device !== undefined && BlockDevice.byPath(entry.device)?.devnum === device.devnum;
  });
}

export function formats(entry: CrypttabEntry | undefined): boolean {
  return hasOption(entry?.options ?? [], "swap", "tmp");
}
