import { CRYPTTAB, type CrypttabEntry, parseCrypttab } from "../../config/crypttab.ts";
import { Problems, problemText, readTextFile } from "../../config/text-file.ts";
import { errorCode, StcError } from "../../error.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { realPath } from "../../probe/files.ts";
import type { Source } from "../../probe/source.ts";
import { matchesTag, parseTag } from "../../probe/tag.ts";
import { hasOption } from "../../unit/mount-options.ts";
import type { Session } from "../session.ts";

const tables = new WeakMap<object, CrypttabEntry[]>();

/** A broken line must not keep the other volumes shut, so here every problem is a warning. */
export function readCrypttab({ manager, report }: Session): CrypttabEntry[] {
  let entries = tables.get(manager);
  if (entries) return entries;
  const problems = new Problems();
  try {
    entries = parseCrypttab(readTextFile(CRYPTTAB) ?? "", CRYPTTAB, problems);
  } catch (error) {
    if (!(error instanceof StcError) || errorCode(error.cause) !== "EACCES") throw error;
    entries = [];
  }
  for (const problem of problems.all) report.warn(problemText(problem));
  tables.set(manager, entries);
  return entries;
}

export function crypttabEntryFor(session: Session, { what, device, signature }: Source): CrypttabEntry | undefined {
  return readCrypttab(session).find((entry) => {
    const tag = parseTag(entry.device);
    if (tag) return signature !== undefined && matchesTag(signature, tag);
    return device ? BlockDevice.byPath(entry.device)?.devnum === device.devnum : realPath(entry.device) === what;
  });
}

export function formats(entry: CrypttabEntry | undefined): boolean {
  return hasOption(entry?.options ?? [], "swap", "tmp");
}
