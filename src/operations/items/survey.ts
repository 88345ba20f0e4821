import type { ItemGraph } from "../../config/item-graph.ts";
import type { FilesystemItem, Item, RaidItem, VolumeItem } from "../../config/items.ts";
import { StcError } from "../../error.ts";
import { isDevicePath } from "../../paths.ts";
import type { Attachments } from "../../probe/attachments.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { statPath } from "../../probe/files.ts";
import { readVolumeGroups, type VolumeGroup } from "../../probe/lvm.ts";
import { hexDigits, isDefunct } from "../../probe/mapping.ts";
import { isShort, surveyArray } from "../../probe/raid.ts";
import { resolvePath } from "../../probe/resolve-path.ts";
import { type Signature, signaturesOf } from "../../probe/signature.ts";
import { devicesAbove, disksBelow } from "../../probe/stack.ts";
import { matchesTag, parseTag } from "../../probe/tag.ts";
import { isRoot } from "../../root.ts";
import { volumeMapping } from "../../unit/volume-name.ts";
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
  /** Mounted from a device that no longer exists. */
  readonly orphaned?: boolean;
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
    if (table.isBehindIdle(what)) return { lower: [], present: true };
    const device = BlockDevice.byPath(what);
    return device
      ? { lower: [device], present: device.size > 0 }
      : { lower: [], present: statPath(what) !== undefined };
  }

  private filesystem({ what, where: given }: FilesystemItem): Sighting {
    const { table } = this.seen;
    const source = this.source(what);
    const where = resolvePath(given, table);
    const attachment = table.has(where) ? this.seen.at(where).at(-1) : undefined;
    if (!attachment) return { ...source, up: false };
    if (attachment.state === "idle") return { ...source, up: true, note: "idle" };
    const [device] = attachment.devices;
    const numbers = new Set(devicesAbove(source.lower).map(({ devnum }) => devnum));
    const files = [attachment.what, ...attachment.devices.flatMap(disksBelow).map(({ backingFile }) => backingFile)];
    const isFile = what.startsWith("/") && files.includes(resolvePath(what, table));
    if (isFile || attachment.devices.some(({ devnum }) => numbers.has(devnum))) return { ...source, up: true, device };
    if (device ? isDefunct(device) : isDevicePath(attachment.what))
      return { ...source, up: true, device, orphaned: true };
    return { ...source, up: false, note: `${attachment.what} is mounted there` };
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
