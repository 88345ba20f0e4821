import { StcError } from "../../base/error.ts";
import type { Context } from "../../jobs/context.ts";
import { rereadMounts } from "../../jobs/read-mounts.ts";
import { reloadIfLineIsLost, unloadUnits } from "../../jobs/unload.ts";
import { decideMount } from "../../mounts/decide.ts";
import { activateUnit } from "../../mounts/mounting/activate.ts";
import { compareMount } from "../../mounts/mounting/compare.ts";
import { hidingWarning } from "../../mounts/mounting/mount-points.ts";
import { occupiedError } from "../../mounts/mounting/occupied.ts";
import { refuseLocked, refuseUnderSnapshot } from "../../mounts/mounting/unmountable.ts";
import type { Replacement } from "../../mounts/mounting/wanted.ts";
import type { Outcome } from "../../mounts/outcome.ts";
import { startedUnits } from "../../mounts/outcome.ts";
import { observePlace } from "../../mounts/place.ts";
import { modernSpelling, unitOptions, wantsAutomount } from "../../mounts/plan/fstab-options.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { replaceMount } from "../../mounts/replacing/replace.ts";
import { attempt, statPath } from "../../probe/files.ts";
import { isSameFile } from "../../probe/identity.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { parseTag, tagLink } from "../../probe/tag.ts";
import { type ConfiguredMount, generatedMountAt, hasGeneratedUnit } from "../../probe/unit-files.ts";
import { optionsOfUnit, sourceOfUnit } from "../../probe/unit-source.ts";
import { hasOption, hidePasswords } from "../../systemd/unit/mount-options.ts";
import { unitsAt } from "../../systemd/unit/name.ts";
import { announceWait } from "../mount/absent-tag.ts";
import type { MountableEntry } from "./table.ts";

/** Whether systemd's unit for a mount point was made from this line, and not from an older or another one. */
export function hasUnitFromLine(entry: MountableEntry, where: string): boolean {
  const unit = generatedMountAt(where);
  if (!unit) return false;
  if (!entry.error && saysTheSame(entry, unit)) return true;
  // systemd reads a few spellings in another way than stc. Its reading counts if the file has not changed since.
  const [table, generated] = [statPath(entry.file), statPath(unit.fragment)];
  return isSameFile(entry.file, unit.file) && table !== undefined && table.ctimeMs < (generated?.mtimeMs ?? 0);
}

/** Mounts a line by that unit. With --replace, a mount that is there is first brought to what the unit says. */
export async function mountByLine(
  context: Context,
  entry: MountableEntry,
  request: MountRequest & { readonly where: string },
  systemMounts: SystemMounts,
): Promise<Outcome> {
  const { where } = request;
  const mount = (now: SystemMounts): Promise<Outcome> => startGeneratedUnit(context, entry, where, now);
  if (!request.replace || !systemMounts.table.has(where)) return mount(systemMounts);
  const unit = unitOfLine(entry, where, systemMounts.configuredAt(where));
  const options = optionsOfUnit(unit);
  const wanted = {
    where,
    source: await sourceOfUnit(unit, options, systemMounts.table),
    type: unit.type,
    options,
    anyOptions: true,
  };
  const automount = wantsAutomount(entry.options);
  const explicit = { mount: [], automount: [] };
  return replaceMount(
    context,
    { ...request, type: unit.type, options },
    { ...wanted, automount, explicit, byLine: true, described: describeLine(entry, unit, wanted.source), mount },
  );
}

/** A transient unit that was there before the line takes precedence, and may mount something else. */
function unitOfLine(entry: MountableEntry, where: string, loaded: ConfiguredMount | undefined): ConfiguredMount {
  const unit = loaded?.origin === "transient" ? generatedMountAt(where) : loaded;
  if (unit && hasUnitFromLine(entry, where)) return unit;
  // Only a dry run comes here, where systemd has not read the line yet.
  const { what, type, options, file } = entry;
  const tag = parseTag(what);
  const about = { where, type, file, origin: "fstab", fragment: "", requires: [] } as const;
  return { ...about, what: tag ? tagLink(tag) : what, options: unitOptions(type, options).join() };
}

/** Starts that unit as the manager has it, with its drop-ins. The line is not judged again. */
async function startGeneratedUnit(
  context: Context,
  entry: MountableEntry,
  where: string,
  initialMounts: SystemMounts,
): Promise<Outcome> {
  const names = unitsAt(where);
  // An ended transient unit that the table's target keeps loaded would be started in place of the line's.
  if (!context.dryRun && initialMounts.configuredAt(where)?.origin === "transient") await unloadUnits(context, names);
  const first = context.dryRun ? [] : await context.manager.listUnitsByNames(names);
  const states = (await reloadIfLineIsLost(context, first)) ? await context.manager.listUnitsByNames(names) : first;
  const systemMounts = context.dryRun ? initialMounts : await rereadMounts(context);
  const place = await observePlace(context, where, systemMounts, states);
  if (place.mount?.load === "masked")
    throw new StcError("conflict", `${names[0]} is masked`, { remedy: `Run: systemctl unmask '${names[0]}'` });
  const loaded = place.unit;
  if (place.mount && !loaded)
    throw new StcError("failed", `systemd has not loaded ${names[0]}`, {
      remedy: `See: systemctl status '${names[0]}'`,
    });

  const unit = unitOfLine(entry, where, loaded);
  const options = optionsOfUnit(unit);
  const source = await sourceOfUnit(unit, options, systemMounts.table);
  // systemd-makefs looks for a file system only.
  if (hasOption(options, "x-systemd.makefs") && source.signature?.partitionTable && !source.signature.type)
    throw new StcError("conflict", "x-systemd.makefs would format it, and it holds a partition table");
  const wanted = { where, source, type: unit.type, options, anyOptions: true };
  const difference = await compareMount(context, wanted, systemMounts, loaded);
  const hiding = hidingWarning(where, source, systemMounts.table);
  const wish = {
    automount: unit.fragment ? hasGeneratedUnit(names[1]) : wantsAutomount(entry.options),
    modeIsExplicit: false,
    byLine: true,
  };
  const step = decideMount(place, wish, difference);
  if (step.action === "refuse") throw occupiedError(where, step.difference, systemMounts, loaded);
  if (difference) {
    await refuseUnderSnapshot({ options }, source, systemMounts);
    await refuseLocked({ options }, source, systemMounts.table);
  }
  const automount = step.action === "join" && step.automount;
  const state = automount ? place.automount : place.mount;
  if (source.kind === "absent" && state && !automount && context.block)
    await announceWait(context, source.what, options);
  const subject = {
    what: source.what,
    type: unit.type,
    options,
    foundType: source.signature?.type,
    deviceName: source.device?.name,
  };
  const changed = state
    ? await activateUnit(context, wanted, state, unit, systemMounts, subject)
    : difference !== undefined;
  if (changed) for (const warning of hiding) context.report.warn(warning);
  return {
    ...describeLine(entry, { ...unit, where }, source),
    state: !context.block && changed ? "queued" : automount ? "armed" : "mounted",
    units: startedUnits(where, automount),
    changed,
  };
}

function describeLine(
  entry: MountableEntry,
  { where, type, file }: ConfiguredMount,
  source: Source,
): Replacement["described"] {
  return {
    what: source.what,
    where,
    type: type ?? source.signature?.type,
    options: hidePasswords(entry.options),
    existing: file,
  };
}

function saysTheSame(entry: MountableEntry, unit: ConfiguredMount): boolean {
  const tag = attempt(() => parseTag(entry.what));
  const comparable = (options: readonly string[]): string =>
    options.filter((option) => !/^(defaults$|x-systemd\.device-timeout|$)/.test(modernSpelling(option))).join();
  return (
    unit.what === (tag ? tagLink(tag) : entry.what) &&
    unit.type === entry.type &&
    comparable(unit.options.split(",")) === comparable(unitOptions(entry.type, entry.options))
  );
}
