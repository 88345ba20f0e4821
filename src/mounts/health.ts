import { isDevicePath } from "../base/paths.ts";
import { shellWord } from "../base/shell-word.ts";
import type { Trouble } from "../base/trouble.ts";
import { isCritical, worstFirst } from "../base/trouble.ts";
import type { Context } from "../jobs/context.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { fileSystemTroubles } from "../probe/file-system-troubles.ts";
import { findFault } from "../probe/health.ts";
import type { MountEntry } from "../probe/mountinfo.ts";
import { filesBelow } from "../probe/related-devices.ts";
import type { MountRecord, SystemMounts } from "../probe/system-mounts.ts";

export interface HealthOptions {
  /** Whether to look at /proc and /sys alone. An access would keep an automount from going idle, or wait for a server. */
  readonly isPassive?: boolean | undefined;
}

/** The one answer to "does this mount work?": its troubles, the worst first. An idle automount has none here. */
export async function troublesOfMount(
  context: Context,
  record: MountRecord,
  systemMounts: SystemMounts,
  options: HealthOptions = {},
): Promise<Trouble[]> {
  const { entry, devices, where } = record;
  if (!entry) return [];
  const own = fileSystemTroubles(record, entry, systemMounts);
  // The disks of a btrfs can stand in for each other, and the file system has said whether enough are left.
  const below = await Promise.all(
    devices.filter(isBuilt).map((device) => context.layerTroubles(device, !options.isPassive)),
  );
  const layers =
    devices.length > 1 && !below.every((some) => some.some(isCritical)) ? below.flat().map(asDegraded) : below.flat();
  const found = [...layers, ...own, ...(await troublesOfImages(context, record, systemMounts, options))];
  const isDead = found.some(({ code }) => code === "disk-gone" || code === "dead");
  const fault = isDead || options.isPassive ? undefined : await findFault(entry, systemMounts.table);
  const faults: Trouble[] = fault ? [{ severity: "critical", code: fault.state, cause: fault.reason }] : [];
  const all = [...faults, ...found].map((trouble) => forMount(trouble, entry));
  // One cause is enough for a mount that does not work: the others follow from it.
  const [worst, ...others] = worstFirst(
    all.map((trouble) => ({ ...trouble, remedy: trouble.remedy ?? remedyOf(trouble, where) })),
  );
  return worst
    ? [worst, ...others.filter((trouble) => !isCritical(trouble) && (trouble.code !== "errors" || !isCritical(worst)))]
    : [];
}

/** Those of these places whose mounts do not work or have counted errors, each with the code of its worst trouble. */
export async function brokenAmong(
  context: Context,
  places: readonly string[],
  systemMounts: SystemMounts,
): Promise<Map<string, Trouble["code"]>> {
  const found = places.map(async (where) => {
    const record = systemMounts.at(where).at(-1);
    const troubles = record ? await troublesOfMount(context, record, systemMounts) : [];
    const trouble = troubles.find((one) => isCritical(one) || one.code === "errors");
    return trouble ? [[where, trouble.code] as const] : [];
  });
  return new Map((await Promise.all(found)).flat());
}

export function restartRemedy(where: string): string {
  return `Run: stc restart ${shellWord(where)}`;
}

function remedyOf({ code }: Trouble, where: string): string {
  if (code === "disk-gone") return `Plug the disk in again, and run: stc restart ${shellWord(where)}`;
  if (code === "unresponsive") return "Wait for its server, or unmount it with stc-umount --force or --lazy.";
  return restartRemedy(where);
}

/** A plain disk or image has no layer to ask, and the code for layers is not loaded for it. */
function isBuilt({ disk }: BlockDevice): boolean {
  return /^(dm-|md|nbd)/.test(disk.name) || isDevicePath(disk.backingFile ?? "");
}

function asDegraded(trouble: Trouble): Trouble {
  if (!isCritical(trouble)) return trouble;
  return {
    severity: "warning",
    code: "degraded",
    cause: "is degraded (one of its disks is gone)",
    remedy: "Replace it with btrfs replace.",
  };
}

/** A mount that is meant to be read-only works although it could not write. */
function forMount(trouble: Trouble, { options }: MountEntry): Trouble {
  return trouble.code === "full" && options[0] === "ro" ? { ...trouble, severity: "warning" } : trouble;
}

/** An image works only as long as the mount does on which it lies. */
async function troublesOfImages(
  context: Context,
  record: MountRecord,
  systemMounts: SystemMounts,
  options: HealthOptions,
): Promise<Trouble[]> {
  const { table } = systemMounts;
  const holders = new Set(record.devices.flatMap(filesBelow).map((file) => table.holding(file)));
  for (const where of holders) {
    // A mount that is younger than this one only has the path of the one that holds the image.
    const holder = systemMounts.at(where).at(-1);
    if (!holder?.entry || !record.entry || table.entries.indexOf(holder.entry) >= table.entries.indexOf(record.entry))
      continue;
    const trouble = (await troublesOfMount(context, holder, systemMounts, options)).find(isCritical);
    const isHarmless = trouble?.code === "read-only" && record.entry.options[0] === "ro";
    if (trouble && !isHarmless)
      return [
        {
          ...trouble,
          code: trouble.code === "disk-gone" ? "dead" : trouble.code,
          cause: `lies on ${where}, which ${trouble.cause}`,
        },
      ];
  }
  return [];
}

/** The `state` of a mount that does not work, by the code of its trouble. */
const BROKEN_STATES: Partial<Record<Trouble["code"], string>> = {
  dead: "dead",
  "disk-gone": "dead",
  unresponsive: "unresponsive",
};

export function stateOfMounted(troubles: readonly Trouble[]): string {
  const trouble = troubles.find(isCritical);
  return trouble ? (BROKEN_STATES[trouble.code] ?? "broken") : "mounted";
}
