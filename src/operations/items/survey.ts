import type { ItemGraph } from "../../config/item-graph.ts";
import type { FilesystemItem, Item, RaidItem, VolumeItem } from "../../config/items.ts";
import { StcError } from "../../error.ts";
import { isDevicePath } from "../../paths.ts";
import type { Attachment, Attachments } from "../../probe/attachments.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { loopsNamed } from "../../probe/loops.ts";
import { readVolumeGroups, type VolumeGroup } from "../../probe/lvm.ts";
import { hexDigits, isDefunct } from "../../probe/mapping.ts";
import { isShort, surveyArray } from "../../probe/raid.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { type Signature, signaturesOf } from "../../probe/signature.ts";
import type { Source } from "../../probe/source.ts";
import { devicesAbove } from "../../probe/stack.ts";
import { matchesTag, parseTag, tagLink } from "../../probe/tag.ts";
import { isRoot } from "../../root.ts";
import { fileSystem } from "../../unit/file-systems.ts";
import { isBind } from "../../unit/mount-options.ts";
import { volumeMapping } from "../../unit/volume-name.ts";
import { compareMount } from "../mounting/compare.ts";
import { look, type Session } from "../session.ts";

export type ItemState = "running" | "stopped" | "waiting" | "defunct";

/** What the kernel shows of one item. */
interface Sighting {
  readonly up: boolean;
  /** Whether all that it is made of is here. */
  readonly present: boolean;
  /** The device that it makes, or is mounted from. */
  readonly device?: BlockDevice | undefined;
  /** Those of its own devices that are here. */
  readonly lower: readonly BlockDevice[];
  /** Mounted, but dead: its device or its daemon no longer exists. */
  readonly orphaned?: boolean;
  /** Why a file system that is mounted cannot be used at its path. */
  readonly obstacle?: string;
  readonly note?: string | undefined;
}

export interface ItemStatus extends Sighting {
  readonly state: ItemState;
}

export type Survey = ReadonlyMap<Item, ItemStatus>;

/** The state of items, which must come after their dependencies. The manager is not asked. */
export async function surveyItems(session: Session, graph: ItemGraph, items: readonly Item[]): Promise<Survey> {
  const kernel = new Kernel(look(session), await signaturesOf(BlockDevice.all()));
  const survey = new Map<Item, ItemStatus>();
  for (const item of items) {
    const below = graph.dependencies(item).map((lower) => [lower, survey.get(lower)?.state] as const);
    const blocked = below.some(([, state]) => state === "waiting" || state === "defunct");
    // A device may yet come out of a layer that is stopped, and a file out of a file system.
    const wantsFile = item.type === "Filesystem" && item.what.startsWith("/") && !isDevicePath(item.what);
    const hidden = below.some(([{ type }, state]) => state === "stopped" && (wantsFile || type !== "Filesystem"));
    const seen = await kernel.sight(item, blocked || hidden);
    const lost = seen.orphaned || (seen.device ? isDefunct(seen.device) : blocked);
    const startable = !blocked && (seen.present || hidden);
    survey.set(item, { ...seen, state: seen.up ? (lost ? "defunct" : "running") : startable ? "stopped" : "waiting" });
  }
  return survey;
}

class Kernel {
  private readonly mappings: Map<string, BlockDevice>;
  private thorough: Promise<ReadonlyMap<BlockDevice, Signature>> | undefined;
  private groups: Promise<VolumeGroup[] | undefined> | undefined;

  constructor(
    private readonly seen: Attachments,
    private readonly signatures: ReadonlyMap<BlockDevice, Signature>,
  ) {
    const mapped = BlockDevice.all().filter(({ name }) => name.startsWith("dm-"));
    this.mappings = new Map(mapped.map((device) => [device.attribute("dm/name") ?? "", device]));
  }

  /** `moot` says that it does not matter whether the item's own devices are here. */
  async sight(item: Item, moot: boolean): Promise<Sighting> {
    if (item.type === "Filesystem") return this.filesystem(item);
    if (item.type === "Raid") return this.array(item);
    if (item.type === "LVMVolume") return this.volume(item, moot);
    const what = item.type === "Luks" ? `UUID=${item.uuid}` : item.entry.device;
    const isOurs = (device: BlockDevice): boolean =>
      item.type === "Luks" &&
      new RegExp(`^CRYPT-LUKS\\d-${hexDigits(item.uuid)}-`).test(device.attribute("dm/uuid") ?? "");
    const device = item.type === "Luks" ? [...this.mappings.values()].find(isOurs) : this.mappings.get(item.id);
    return { ...this.source(what), up: device !== undefined, device };
  }

  private source(what: string): Pick<Sighting, "lower" | "present"> {
    const tag = parseTag(what);
    if (tag) {
      const lower = [...this.signatures]
        .filter(([, signature]) => matchesTag(signature, tag))
        .map(([device]) => device);
      return { lower, present: lower.length > 0 };
    }
    const { table } = this.seen;
    if (!table.isSafeToStat(what)) return { lower: [], present: true };
    const device = BlockDevice.byPath(what);
    return device
      ? { lower: [device], present: device.size > 0 }
      : { lower: [], present: statPath(what) !== undefined };
  }

  private async filesystem(item: FilesystemItem): Promise<Sighting> {
    const { seen } = this;
    const found = this.source(item.what);
    const where = resolvePath(item.where, seen.table);
    const attachment = seen.table.has(where) ? seen.at(where).at(-1) : seen.hidden.find((one) => one.where === where);
    if (!attachment) return { ...found, up: false };
    const device = attachment.entry && attachment.devices[0];
    if (attachment.entry && (device ? isDefunct(device) : isDevicePath(attachment.what) && !statPath(attachment.what)))
      return { ...found, up: true, device, orphaned: true };

    const source = this.mountSource(item, found.lower, attachment);
    const wanted = { where, source, type: item.fsType, options: item.options, anyOptions: true };
    const difference = await compareMount(wanted, seen, seen.configuredAt(where));
    if (!difference) return { ...found, up: true, device, note: attachment.entry ? undefined : "idle" };
    const { kind, reason } = difference;
    if (kind === "dead") return { ...found, up: true, device, orphaned: true };
    if (kind === "hidden" || kind === "unresponsive")
      return { ...found, up: true, device, note: kind, obstacle: `${where} ${reason}` };
    return { ...found, up: false, note: `${attachment.what} is mounted there` };
  }

  /** What the item's mount must have as its source. Layers may lie between, and an idle automount has those closed. */
  private mountSource(item: FilesystemItem, lower: readonly BlockDevice[], attachment: Attachment): Source | undefined {
    const { what, options, fsType } = item;
    const path = what.startsWith("/") ? resolvePath(what, this.seen.table) : what;
    if (isBind(options, fsType)) return { kind: "bind", what: path };
    if (attachment.beneath?.length || fileSystem(fsType)?.backing === "virtual" || /\.mstack(\.v)?$/.test(path))
      return undefined;
    const above = devicesAbove(lower.length > 0 || attachment.what === path ? lower : loopsNamed(path));
    const device = above.find(({ devnum }) => attachment.devices.some((one) => one.devnum === devnum)) ?? lower[0];
    if (device) return { kind: "device", what: device.path, device };
    const tag = parseTag(what);
    return tag ? { kind: "absent", what: tagLink(tag) } : { kind: "image", what: path };
  }

  private async array(item: RaidItem): Promise<Sighting> {
    const { array, count } = await surveyArray(item, this.signatures, () => {
      this.thorough ??= signaturesOf(BlockDevice.all(), true);
      return this.thorough;
    });
    if (!array) return { up: false, present: false, lower: [] };
    const { device, members: lower } = array;
    if (device)
      return {
        up: true,
        present: true,
        device,
        lower,
        note: Number(device.attribute("md/degraded")) ? "degraded" : undefined,
      };
    const short = isShort(count);
    return {
      up: false,
      present: lower.length > 0 && !short,
      lower,
      note: short ? `${count.present} of ${count.wanted} disks` : undefined,
    };
  }

  private async volume({ group, name }: VolumeItem, moot: boolean): Promise<Sighting> {
    const device = this.mappings.get(volumeMapping(group, name));
    if (device) return { up: true, present: true, device, lower: device.slaves };
    const anyDisk = !moot && [...this.signatures.values()].some(({ type }) => type === "LVM2_member");
    if (!anyDisk) return { up: false, present: false, lower: [] };
    this.groups ??= isRoot() ? readVolumeGroups().catch(unknown) : Promise.resolve(undefined);
    const groups = await this.groups;
    // Only root can tell which group a disk belongs to.
    if (!groups) return { up: false, present: true, lower: [] };
    const found = groups.find((one) => one.name === group);
    const volume = found?.volumes.find((one) => one.name === name);
    const note = found && !volume ? `${group} has no such volume` : undefined;
    return { up: false, present: volume?.partial === false, lower: found?.devices ?? [], note };
  }
}

/** A missing tool is reported by the command that needs it to act. */
function unknown(error: unknown): undefined {
  if (!(error instanceof StcError)) throw error;
  return undefined;
}
