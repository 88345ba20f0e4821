import { StcError } from "../../error.ts";
import { isDevicePath } from "../../paths.ts";
import { modernSpelling, unitOptions } from "../../plan/fstab-options.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { attempt, isSameFile, statPath } from "../../probe/files.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { toSignature } from "../../probe/signature.ts";
import type { Source } from "../../probe/source.ts";
import { parseTag, tagLink } from "../../probe/tag.ts";
import { type ConfiguredMount, generatedMountAt, hasGeneratedUnit } from "../../probe/unit-files.ts";
import { fileSystem } from "../../unit/file-systems.ts";
import { hidePasswords, isBind, splitOptions } from "../../unit/mount-options.ts";
import { unitsAt } from "../../unit/name.ts";
import { bringUp } from "../mounting/bring-up.ts";
import { compareMount } from "../mounting/compare.ts";
import { loadedUnit } from "../mounting/loaded-unit.ts";
import { occupiedError } from "../mounting/occupied.ts";
import type { Outcome } from "../outcome.ts";
import { nextLook, type Session } from "../session.ts";
import type { PlacedEntry } from "./table.ts";

/** Whether systemd's unit for a mount point was made from this line, and not from an older or another one. */
export function hasUnitFromLine(entry: PlacedEntry, where: string): boolean {
  const unit = generatedMountAt(where);
  if (!unit) return false;
  if (!entry.error && saysTheSame(entry, unit)) return true;
  // systemd reads a few spellings in another way than stc. Its reading counts if the file has not changed since.
  const [table, generated] = [statPath(entry.file), statPath(unit.fragment)];
  return isSameFile(entry.file, unit.file) && table !== undefined && table.ctimeMs < (generated?.mtimeMs ?? 0);
}

/** Starts that unit as the manager has it, with its drop-ins. The line is not judged again. */
export async function startGeneratedUnit(
  session: Session,
  entry: PlacedEntry,
  where: string,
  firstLook: Attachments,
): Promise<Outcome> {
  const names = unitsAt(where);
  const [mountState, automountState] = session.dryRun ? [] : await session.manager.listUnitsByNames(names);
  const seen = session.dryRun ? firstLook : await nextLook(session);
  if (mountState?.load === "masked")
    throw new StcError(`${names[0]} is masked`, { remedy: `Run: systemctl unmask '${names[0]}'` });
  const loaded = await loadedUnit(session, where, mountState, seen);
  // A transient unit that was there before the line takes precedence, and may mount something else.
  const unit = loaded?.origin === "transient" ? generatedMountAt(where) : loaded;
  if (!unit)
    throw new StcError(`systemd has not loaded ${names[0]}`, { remedy: `See: systemctl status '${names[0]}'` });

  const options = attempt(() => splitOptions(unit.options)) ?? unit.options.split(",");
  const source = await sourceOfUnit(unit, options, seen);
  const wanted = { where, source, type: unit.type, options, anyOptions: true };
  const difference = await compareMount(wanted, seen, loaded);
  if (difference && difference.kind !== "absent") throw occupiedError(where, difference, seen, loaded);

  const automount = seen.table.has(where) ? seen.table.isArmed(where) : hasGeneratedUnit(names[1]);
  const state = automount ? automountState : mountState;
  const subject = {
    what: source.what,
    type: unit.type,
    foundType: source.signature?.type,
    deviceName: source.device?.name,
  };
  const changed = state ? await bringUp(session, wanted, state, unit, seen, subject) : difference !== undefined;
  return {
    what: source.what,
    where,
    type: unit.type ?? source.signature?.type,
    options: hidePasswords(entry.options),
    state: !session.block && changed ? "queued" : automount ? "armed" : "mounted",
    units: automount ? [names[1], names[0]] : [names[0]],
    changed,
    existing: unit.file,
  };
}

function saysTheSame(entry: PlacedEntry, unit: ConfiguredMount): boolean {
  const tag = attempt(() => parseTag(entry.what));
  const comparable = (options: readonly string[]): string =>
    options.filter((option) => !/^(defaults$|x-systemd\.device-timeout|$)/.test(modernSpelling(option))).join();
  return (
    unit.what === (tag ? tagLink(tag) : entry.what) &&
    unit.type === entry.type &&
    comparable(unit.options.split(",")) === comparable(unitOptions(entry.type, entry.options))
  );
}

async function sourceOfUnit(
  { what, type }: ConfiguredMount,
  options: readonly string[],
  { table }: Attachments,
): Promise<Source> {
  if (isBind(options, type))
    return { kind: "bind", what: await resolveNamedPath(what.replace(/^(?!\/)/, "/"), table, true) };
  if (!/^\/[^/]/.test(what) || (fileSystem(type)?.backing ?? "block") !== "block") return { kind: "other", what };
  const path = await resolveNamedPath(what, table, true);
  if (!isDevicePath(path)) return { kind: type === undefined || fileSystem(type) ? "image" : "other", what: path };
  const device = BlockDevice.byPath(path);
  if (!device) return { kind: "absent", what };
  return { kind: "device", what: device.path, device, signature: device.udev && toSignature(device.udev) };
}
