import type { ReportedTrouble, Trouble } from "../../base/trouble.ts";
import { reported } from "../../base/trouble.ts";
import type { Context } from "../../jobs/context.ts";
import { isSystemdAutomount } from "../../jobs/read-mounts.ts";
import type { HealthOptions } from "../../mounts/health.ts";
import { stateOfMounted, troublesOfMount } from "../../mounts/health.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { spaceOf } from "../../probe/space.ts";
import type { MountRecord, SystemMounts } from "../../probe/system-mounts.ts";
import { pathUnitName, unitsAt } from "../../systemd/unit/name.ts";
import { troubleOfAbsence } from "./absence.ts";
import type { Expectations } from "./expected.ts";
import { isoTime } from "./levels.ts";
import type { UnitFacts } from "./units.ts";
import { readUnit } from "./units.ts";

export interface Summary {
  readonly what: string | undefined;
  readonly source: string | undefined;
  readonly where: string | undefined;
  readonly type: string | undefined;
  /** See MountSummary. */
  readonly state: string;
  readonly since: string | undefined;
  readonly size: number | undefined;
  readonly free: number | undefined;
  readonly readOnly: boolean;
  /** The worst first. */
  readonly troubles: readonly ReportedTrouble[];
}

/** How a place is doing. Every command that looks at mounts has its state and its troubles from here. */
export interface Condition {
  readonly state: string;
  readonly troubles: readonly Trouble[];
  readonly record: MountRecord | undefined;
}

type Units = readonly [mount: UnitFacts | undefined, automount: UnitFacts | undefined];

export async function summarize(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
  expected: Expectations,
): Promise<{ summary: Summary; mount?: UnitFacts | undefined; automount?: UnitFacts | undefined }> {
  const [mount, automount] = await readUnitsAt(context, where);
  const { state, troubles, record } = await conditionAt(context, where, systemMounts, expected, {
    units: [mount, automount],
  });
  const { what, type } = context.local
    ? (record ?? systemMounts.configuredAt(where) ?? expected.lines.get(where) ?? {})
    : await remoteMount(context, where);
  const entry = record?.hiddenBy === undefined ? record?.entry : undefined;
  const space = entry && /^(mounted|broken)$/.test(state) ? await spaceOf(entry, systemMounts.table) : undefined;
  const failed = [mount, automount].find((unit) => unit?.active === "failed");
  const since = isoTime(failed?.since || mount?.since || automount?.since);
  const readOnly = entry?.options.some((option) => option === "ro" || option === "emergency_ro") ?? false;
  return {
    summary: {
      what,
      source: record ? systemMounts.sourceOf(record) : what,
      where,
      type,
      state,
      since,
      size: space?.size,
      free: space?.free,
      readOnly,
      troubles: troubles.map(reported),
    },
    mount,
    automount,
  };
}

/** The manager is asked only about a place that has no sound mount, unless the caller has its `units` already. */
export async function conditionAt(
  context: Context,
  where: string,
  systemMounts: SystemMounts,
  expected: Expectations,
  options: HealthOptions & { readonly units?: Units } = {},
): Promise<Condition> {
  const { table } = systemMounts;
  const record = systemMounts.at(where).at(-1) ?? systemMounts.hidden.find((one) => one.where === where);
  if (record?.hiddenBy !== undefined)
    return { record, state: "hidden", troubles: hiddenTroubles(record, systemMounts, expected) };
  if (record?.entry) {
    const troubles = await troublesOfMount(context, record, systemMounts, options);
    return {
      record,
      state: stateOfMounted(troubles),
      troubles: await Promise.all(troubles.map((one) => withTimeOfLoss(context, one, record))),
    };
  }
  const [mount, automount] = options.units ?? (await readUnitsAt(context, where));
  if (!context.local && mount?.active === "active") return { record, state: "mounted", troubles: [] };
  const isArmed = context.local ? table.has(where) : automount?.active === "active";
  if (automount?.active !== "active" && isSystemdAutomount(context, where, table) && !isCopyOfAutomount(where, table)) {
    const cause = "is dead (systemd has stopped its automount, but the kernel still has it)";
    const remedy = "Unmount it with stc-umount, and mount it again.";
    return { record, state: "dead", troubles: [{ severity: "critical", code: "dead", cause, remedy }] };
  }
  const trouble = await troubleOfAbsence(context, { where, isArmed, mount, automount }, expected);
  const state = (): string => {
    if ([mount, automount].some((unit) => unit?.active === "failed") || trouble?.code === "failed") return "failed";
    if (mount?.active.endsWith("ing")) return mount.sub;
    return trouble?.code ?? (isArmed ? "idle" : "unmounted");
  };
  return { record, state: state(), troubles: trouble ? [trouble] : [] };
}

function readUnitsAt(context: Context, where: string): Promise<Units> {
  const [mount, automount] = unitsAt(where);
  return Promise.all([readUnit(context, mount), readUnit(context, automount)]);
}

/** A recursive bind copies an autofs, and the copy has no unit of its own. */
function isCopyOfAutomount(where: string, table: MountTable): boolean {
  return table.entriesAt(where).some((entry) => table.sharingSuperblock(entry).length > 0);
}

/** Containers and chroots cover mounts on purpose, so only one that a line or a unit asks for counts. */
function hiddenTroubles(
  { where, hiddenBy }: MountRecord,
  systemMounts: SystemMounts,
  { lines }: Expectations,
): Trouble[] {
  if (!lines.has(where) && !systemMounts.configuredAt(where)) return [];
  return [
    {
      severity: "critical",
      code: "hidden",
      cause: `is hidden by the mount on ${hiddenBy}`,
      remedy: `Unmount ${hiddenBy}.`,
    },
  ];
}

/** The unit of a disk knows when it went. */
async function withTimeOfLoss(context: Context, trouble: Trouble, { entry }: MountRecord): Promise<Trouble> {
  if (trouble.code !== "disk-gone" || !entry) return trouble;
  const unit = await readUnit(context, pathUnitName(entry.source, "device"));
  return unit?.active === "active" ? trouble : { ...trouble, since: isoTime(unit?.since) };
}

export async function remoteMount(
  { manager }: Context,
  where: string,
): Promise<Pick<Summary, "what" | "type"> & { where: string }> {
  const [what, type] = await Promise.all(
    ["What", "Type"].map((name) => manager.property<string>(pathUnitName(where, "mount"), "Mount", name)),
  );
  return { where, what: what || undefined, type: type || undefined };
}
