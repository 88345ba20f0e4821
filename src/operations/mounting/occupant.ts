import { StcError } from "../../error.ts";
import type { Plan } from "../../plan/mount.ts";
import type { Attachment, Attachments } from "../../probe/attachments.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { isSameFile } from "../../probe/files.ts";
import type { Source } from "../../probe/source.ts";
import type { ConfiguredMount } from "../../probe/unit-files.ts";
import { fileSystem } from "../../unit/file-systems.ts";
import { hasOption, isReadOnly, isUserspaceOption, splitOptions } from "../../unit/mount-options.ts";
import { pathUnitName } from "../../unit/name.ts";
import type { Setting } from "../../unit/unit.ts";
import type { Session } from "../session.ts";

/** What holds a mount point: a mount, an automount, a start under way, or a unit that the system is set up with. */
export interface Occupant {
  readonly where: string;
  readonly what: string;
  readonly type: string | undefined;
  readonly attachment?: Attachment | undefined;
  readonly unit?: ConfiguredMount | undefined;
  /** The options as the kernel has them, if it is mounted. */
  readonly liveOptions?: readonly string[] | undefined;
}

/** `live` says that the manager has the mount or automount running, or on its way. A failed unit holds nothing. */
export async function findOccupant(
  { manager }: Session,
  seen: Attachments,
  where: string,
  live: boolean,
): Promise<Occupant | undefined> {
  const attachment = seen.at(where).at(-1);
  const unit = seen.configuredAt(where);
  if (attachment && (live || attachment.state !== "planned")) {
    // The unit tells nothing of a mount that was put on top of its own.
    const own = seen.table.mountedAt(where).length > 1 ? undefined : unit;
    return {
      where,
      what: attachment.what,
      type: attachment.type,
      attachment,
      unit: own,
      liveOptions: attachment.entry?.options,
    };
  }
  if (unit && unit.origin !== "transient") return { where, what: unit.what, type: unit.type, unit };
  if (!live) return undefined;
  const [what = "", type, options = ""] = await Promise.all(
    ["What", "Type", "Options"].map((name) => manager.property<string>(pathUnitName(where, "mount"), "Mount", name)),
  );
  return { where, what, type, liveOptions: options.split(",") };
}

export function hasSource({ what, where, attachment, unit }: Occupant, source: Source): boolean {
  const { device } = source;
  const mounted = attachment?.entry;
  if (source.kind === "bind" && mounted) return isSameFile(source.what, where);
  if (device && mounted) {
    const whole = mounted.root === "/" || mounted.type === "btrfs";
    return whole && attachment.devices.some(({ devnum }) => devnum === device.devnum);
  }
  if (device)
    return [...(attachment?.devices ?? []), BlockDevice.byPath(what)].some((one) => one?.devnum === device.devnum);
  // Helpers respell a source, so the unit's own text counts too.
  return what === source.what || (source.kind === "other" && unit?.what === source.what);
}

/** Whether the occupant, which has the right source, is mounted the way that the plan wants. */
export function hasOptions({ unit, liveOptions }: Occupant, plan: Plan): boolean {
  if (liveOptions && isReadOnly(plan.options) !== liveOptions.includes("ro") && !isAlwaysReadOnly(plan)) return false;
  const live = (option: string): boolean =>
    isUserspaceOption(option) ||
    (liveOptions?.includes(option) ?? false) ||
    (/^(exec|suid|dev|atime)$/.test(option) && !liveOptions?.includes(`no${option}`));
  // The kernel respells values (1M is 1024k) and adds its defaults, so the unit is the better witness.
  if (!unit) return plan.options.every(live);
  const flagsHold = !liveOptions || plan.options.filter((option) => /^no(exec|suid|dev)$/.test(option)).every(live);
  return flagsHold && essentials(splitOptions(unit.options)) === essentials(plan.options);
}

/** The first of the settings that a running unit does not have. Only plain values can be read back as they were sent. */
export async function missingSetting(
  { manager }: Session,
  unit: string,
  settings: readonly Setting[],
): Promise<Setting | undefined> {
  for (const wanted of new Map(settings.map((setting) => [setting.name, setting])).values()) {
    for (const { name, signature, value } of wanted.properties.filter((one) => /^([sbtui]|as)$/.test(one.signature))) {
      const actual = await manager.property<unknown>(unit, wanted.section, name).catch(() => value);
      const holds =
        signature === "as"
          ? (value as string[]).every((item) => (actual as string[]).includes(item))
          : actual === value;
      if (!holds) return wanted;
    }
  }
  return undefined;
}

/** `difference` finishes the sentence "...holds it": how the occupant differs from the wish. */
export function occupiedError({ where, what, attachment, unit, liveOptions }: Occupant, difference: string): StcError {
  const running = attachment !== undefined || liveOptions !== undefined;
  const origin =
    unit && unit.origin !== "transient"
      ? `${unit.origin === "fstab" ? "an entry in" : "the unit file"} ${unit.file}`
      : undefined;
  const state = { mounted: "a live mount", idle: "an idle automount", planned: "a mount that is starting" };
  const holder = [running && state[attachment?.state ?? "mounted"], origin].filter(Boolean).join(" from ");
  const options = unit?.options || liveOptions?.join(",") || "defaults";
  return new StcError(`${where} is held by ${holder}, ${difference}`, {
    details: [`source:  ${unit?.what ?? what}`, `options: ${options}`],
    remedy: origin
      ? `Choose another mount point, or change ${unit?.file} and run systemctl daemon-reload.`
      : "Unmount it first with stc-umount, or choose another mount point.",
  });
}

function essentials(options: readonly string[]): string {
  const inert = /^(x-|(defaults|rw|auto|noauto|nofail|_netdev|comment=.*)$)/;
  return [...new Set(options.filter((option) => !inert.test(option)))].sort().join(",");
}

function isAlwaysReadOnly(plan: Plan): boolean {
  return Boolean(fileSystem(plan.type)?.readOnly) || (plan.type === "overlay" && !hasOption(plan.options, "upperdir"));
}
