import type { Signature } from "../../formats/signature.ts";
import { attempt } from "../../probe/files.ts";
import { hexDigits } from "../../probe/mapping.ts";
import { matchesTag, parseTag, tagOfLink } from "../../probe/tag.ts";

// A system's fstab and crypttab name devices as its own machine had them. Here those names are looked up among the
// parts of the given disks, and never in this machine's /dev.

/** What a part can be named by. */
export interface Named {
  readonly signature: Signature;
  readonly parent?: Named | undefined;
  readonly partition?: { readonly number: number } | undefined;
  /** The paths that an array or a logical volume had. */
  readonly formerPaths?: readonly string[] | undefined;
}

/** What the installed system says about its devices. */
export interface Naming {
  readonly root: Named;
  /** The source in its line for "/". */
  readonly rootName: string | undefined;
  /** The encrypted device of each mapping in its crypttab. */
  readonly mappings: ReadonlyMap<string, string>;
}

const PARTITION_NODE = /^\/dev\/((?:sd|vd|xvd|hd)[a-z]+|(?:nvme\d+n|mmcblk)\d+p)(\d+)$/;
/** The names that a machine gives its first disk. */
const FIRST_DISK = /^((sd|vd|xvd|hd)a|nvme0n1p|mmcblk0p)$/;

/** The parts that a name may mean. More than one are copies of each other, or members of one btrfs. */
export function partsNamed<Part extends Named>(name: string, parts: readonly Part[], naming: Naming): Part[] {
  const found = parts.filter((part) => hasName(part, name, naming));
  // Virtual machines that were cloned have the same UUIDs, and each means those on its own disk.
  const near = found.filter((part) => tableOf(part) === tableOf(naming.root));
  return near.length > 0 ? near : found;
}

function hasName(part: Named, name: string, naming: Naming): boolean {
  const tag = attempt(() => parseTag(name)) ?? tagOfLink(name);
  if (tag) return matchesTag(part.signature, tag);
  if (part.formerPaths?.includes(name)) return true;
  // udev and the kernel name the partitions of an array so.
  const endings = part.partition ? [`-part${part.partition.number}`, `p${part.partition.number}`] : [];
  if (part.parent?.formerPaths?.some((path) => endings.some((ending) => name === path + ending))) return true;

  const [, disk = "", number] = PARTITION_NODE.exec(name) ?? [];
  if (number !== undefined) {
    // A node tells nothing of which disk is meant, unless it is that of the root file system.
    const rootDisk = PARTITION_NODE.exec(naming.rootName ?? "")?.[1];
    const isRootDisk = rootDisk === undefined ? FIRST_DISK.test(disk) : disk === rootDisk;
    return isRootDisk && part.parent === tableOf(naming.root) && part.partition?.number === Number(number);
  }
  return part.parent?.signature.usage === "crypto" && isMappingOn(part.parent, name, naming);
}

function isMappingOn(encrypted: Named, name: string, naming: Naming): boolean {
  const [, mapping] = /^\/dev\/(?:mapper\/|disk\/by-id\/dm-name-)(.+)$/.exec(name) ?? [];
  const device = naming.mappings.get(mapping ?? "");
  if (device !== undefined) return hasName(encrypted, device, naming);
  const [, uuid] =
    /^\/dev\/(?:mapper\/luks-|disk\/by-id\/dm-uuid-CRYPT-LUKS\d-)([\da-f]{32}|[\da-f-]{36})/.exec(name) ?? [];
  return uuid !== undefined && hexDigits(uuid) === hexDigits(encrypted.signature.uuid ?? "");
}

/** The disk whose partition table is the nearest below a part. */
function tableOf(part: Named): Named | undefined {
  return part.partition ? part.parent : part.parent && tableOf(part.parent);
}
