import { escapeHex, unescapeHex } from "../base/bytes.ts";
import { StcError } from "../base/error.ts";
import { isDevicePath } from "../base/paths.ts";
import type { Signature } from "../formats/signature.ts";
import { BlockDevice } from "./block-device.ts";
import { attempt } from "./files.ts";
import { unitOfLoop } from "./loops.ts";
import { signaturesOf } from "./signature.ts";

const FIELDS = { UUID: "uuid", LABEL: "label", PARTUUID: "partitionUuid", PARTLABEL: "partitionName" } as const;

/** A source as fstab names it: LABEL=photos. */
export interface Tag {
  readonly name: keyof typeof FIELDS;
  readonly value: string;
}

export interface TaggedDevice {
  readonly device: BlockDevice;
  readonly signature: Signature;
}

export function parseTag(text: string): Tag | undefined {
  const [, name, , value] = /^(UUID|LABEL|PARTUUID|PARTLABEL)=(["']?)(.*)\2$/s.exec(text) ?? [];
  if (name === undefined) return undefined;
  if (!value) throw new StcError("invalid-argument", `${name}= needs a value`);
  return { name: name as Tag["name"], value };
}

/** The symlink that udev makes for a tag. */
export function tagLink({ name, value }: Tag): string {
  const encoded = value.replace(/[^\w#+\-.:=@\u{80}-\u{d7ff}\u{e000}-\u{10ffff}]/gu, escapeHex);
  return `/dev/disk/by-${name.toLowerCase()}/${encoded}`;
}

/** The tag behind such a symlink, whether or not the link exists. */
export function tagOfLink(path: string): Tag | undefined {
  const [, name, value = ""] = /^\/dev\/disk\/by-(uuid|label|partuuid|partlabel)\/([^/]+)$/.exec(path) ?? [];
  return name === undefined ? undefined : { name: name.toUpperCase() as Tag["name"], value: unescapeHex(value) };
}

export function tagValue(signature: Signature, name: Tag["name"]): string | undefined {
  return signature[FIELDS[name]];
}

/** UUIDs match in either case. A label also matches in the \xNN spelling that --list prints for its odd bytes. */
export function matchesTag(signature: Signature, { name, value }: Tag): boolean {
  const found = tagValue(signature, name);
  if (name.endsWith("UUID")) return found?.toLowerCase() === value.toLowerCase();
  return found === value || found === unescapeHex(value);
}

/** Every device that has the tag. udev's symlink shows only one of them. */
export async function findTagged(tag: Tag): Promise<TaggedDevice[]> {
  const tagged = [...(await signaturesOf(BlockDevice.all()))]
    .map(([device, signature]) => ({ device, signature }))
    .filter(({ device, signature }) => matchesTag(signature, tag) && !repeatsDevice(device.disk));
  const found = sortByNode(tagged, ({ device }) => device.node);
  // A device shows through a multipath map above it, and a hybrid ISO through its first partition.
  const numbers = new Set(found.map(({ device }) => device.devnum));
  return found.filter(({ device }) => ![...device.holders, ...device.partitions].some((up) => numbers.has(up.devnum)));
}

/** The device that a tag means, if there is one. The members of one btrfs or array count as one; clones do not. */
export async function findOneTagged(tag: Tag): Promise<TaggedDevice | undefined> {
  const all = await findTagged(tag);
  // An image that stc has attached may be a copy of the disk that is meant.
  const disks = all.filter(({ device }) => !unitOfLoop(device.disk));
  const found = disks.length > 0 ? disks : all;
  const signatures = found.map(({ signature }) => signature);
  if (found.length > 1 && !areMembers(signatures)) {
    throw new StcError("ambiguous", `${found.length} devices have this ${tag.name}`, {
      details: found.map(({ device, signature }) => `${device.path}  ${signature.type}  UUID=${signature.uuid ?? ""}`),
      remedy: "Name the one that you mean by its device node.",
    });
  }
  return found[0];
}

/** Whether it is a loop device that stc has put on a disk, which then has the same tags. One on a mapping adds partitions. */
function repeatsDevice(loop: BlockDevice): boolean {
  return /^\/dev\/(?!dm-|shm\/)/.test(loop.backingFile ?? "") && unitOfLoop(loop) !== undefined;
}

export function areMembers(signatures: readonly Signature[]): boolean {
  const members = new Set(signatures.flatMap((signature) => signature.memberUuid ?? []));
  return members.size === signatures.length && new Set(signatures.map((signature) => signature.uuid)).size === 1;
}

/** Orders sda2 before sda10, without the start-up cost of Intl. */
export function sortByNode<Item>(items: readonly Item[], nodeOf: (item: Item) => string): Item[] {
  const keyed = items.map((item) => ({ item, key: nodeOf(item).replace(/\d+/g, (run) => run.padStart(10, "0")) }));
  return keyed.sort((one, other) => (one.key < other.key ? -1 : 1)).map(({ item }) => item);
}

/** Whether a source, as fstab or crypttab spells it, means this device. A copy with the same tag counts too. */
export function namesDevice(source: string, { device, signature }: TaggedDevice): boolean {
  const tag = attempt(() => parseTag(source)) ?? tagOfLink(source);
  if (tag) return matchesTag(signature, tag);
  const path = source.replace(/^ID=/, "/dev/disk/by-id/");
  return isDevicePath(path) && BlockDevice.byPath(path)?.devnum === device.devnum;
}
