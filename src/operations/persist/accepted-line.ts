import { StcError } from "../../base/error.ts";
import { CRYPTTAB } from "../../formats/crypttab.ts";
import { editTable } from "../../formats/table-edit.ts";
import { attempt } from "../../probe/files.ts";
import { pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { judgeBoot, objectionTo } from "../boot/judge.ts";
import { lateAutomountText } from "./beside-line.ts";
import type { BootLines } from "./lines.ts";
import { readTable } from "./table-file.ts";

/**
 * Gives the line of fstab once systemd has judged the boot with it, or throws. If the only cycle comes from making the
 * boot wait for the mount, the line does without that. `tableWith` gives the text of fstab with a line in it.
 */
export async function acceptedLine(lines: BootLines, tableWith: (line: string) => string): Promise<string> {
  const { where, fstab, layers } = lines;
  const crypttab = layers.reduce(
    (text, { table, path, text: add }) =>
      add === undefined ? text : editTable(text, { remove: table.ownLines(text, path), add }).text,
    layers[0] ? readTable(layers[0].table.file) : (attempt(() => readTable(CRYPTTAB)) ?? ""),
  );
  const automount = pathUnitName(where, "automount");
  const dropIns = new Map(lines.isAutomount && lines.isBelowNetwork ? [[automount, lateAutomountText()]] : []);
  const objectionWith = async (line: string): Promise<string | undefined> =>
    objectionTo(unitsAt(where), await judgeBoot({ fstab: tableWith(line), crypttab, dropIns }));

  const objection = await objectionWith(fstab);
  if (objection === undefined) return fstab;
  const unawaited = fstab.replace(/,x-systemd\.before=(local|remote)-fs\.target/, "");
  if (unawaited !== fstab && (await objectionWith(unawaited)) === undefined) return unawaited;
  throw new StcError("conflict", `the boot could not mount it: ${objection}`, {
    remedy:
      "Change the order that its options or those units ask for, or add -o _netdev to mount it later in the boot.",
  });
}
