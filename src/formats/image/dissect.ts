import { StcError } from "../../base/error.ts";
import { DESIGNATORS, type Designator, GENERIC_LINUX, LOCAL_ARCHITECTURES, type Role, roleOf } from "./designators.ts";
import type { Partition, PartitionTable } from "./partition-table.ts";
import { type Filter, type Policy, type Protection, policyViolation } from "./policy.ts";
import { compareVersions } from "./version.ts";

export interface Part extends Role {
  readonly partition: Partition;
}

export type Parts = ReadonlyMap<Designator, Part>;

/** Whether the table says which partition is the root or /usr. */
export function isDiscoverable({ partitions }: PartitionTable): boolean {
  return partitions.some(({ type, noAuto }) => !noAuto && /^(root|usr)$/.test(roleOf(type)?.designator ?? ""));
}

/** Picks a partition for each designator, by the Discoverable Partitions Specification. */
export function designate({ partitions, scheme }: PartitionTable, filter: Filter, rootHash?: string): Parts {
  const usable = partitions.filter(({ noAuto, name }) => !noAuto && name !== "_empty");
  const typed = usable
    .flatMap((partition) => {
      const role = roleOf(partition.type);
      return role && filter(role.designator, partition.name) ? { ...role, partition } : [];
    })
    .sort((one, other) => rank(one, rootHash) - rank(other, rootHash) || byVersion(other, one));
  const architecture = typed.find(({ designator }) => designator === "root" || designator === "usr")?.architecture;
  const parts = new Map<Designator, Part>();
  for (const designator of DESIGNATORS) {
    const part = typed.find(
      (one) => one.designator === designator && (one.architecture ?? architecture) === architecture,
    );
    if (part) parts.set(designator, part);
  }
  if (architecture !== undefined) return parts;

  const generic =
    partitions.length === 1 && !roleOf(partitions[0]?.type ?? "")
      ? usable
      : usable.filter(({ type }) => type === GENERIC_LINUX);
  const [only] = generic.filter(({ name }) => scheme !== "gpt" || filter("root", name));
  if (only && generic.length === 1) return new Map([["root", { designator: "root", partition: only }], ...parts]);
  throw new StcError("not-mountable", "no partition is marked as its root or /usr", {
    remedy: "stc-mount --list shows what is in such an image, and stc-mount mounts it.",
  });
}

/**
 * Applies a policy. Gives the ways in which a partition may be used, best first, or none if it is to be left alone.
 * `offered` are the ways that the image allows.
 */
export function permitted(
  policy: Policy,
  designator: Designator,
  part: Part | undefined,
  offered: readonly Protection[],
): Protection[] {
  const rule = policy(designator);
  const refuse = (cause: string): never => {
    throw new StcError("untrusted", `the image policy is not met: the ${designator} partition ${cause}`);
  };
  if (!part) return rule.has("absent") ? [] : refuse("is missing");
  const ways = offered.filter((way) => rule.has(way));
  if (ways.length === 0)
    return rule.has("unused") ? [] : refuse(rule.size === 1 && rule.has("absent") ? "exists" : `is ${offered[0]}`);
  const { readOnly, growfs, signature } = part.partition;
  const cause = policyViolation(rule, {
    readOnly,
    growfs,
    type: signature.usage === "filesystem" ? signature.type : undefined,
  });
  return cause ? refuse(cause) : ways;
}

/** The halves of a root hash are the UUIDs of its data and verity partitions. */
function rank({ architecture, partition }: Part, rootHash: string | undefined): number {
  if (partition.uuid !== undefined && rootHash?.includes(partition.uuid.replaceAll("-", ""))) return -1;
  const index = LOCAL_ARCHITECTURES.indexOf(architecture ?? "");
  return index < 0 ? LOCAL_ARCHITECTURES.length : index;
}

/** Only the partitions of an operating system carry a version in their label. Of the others the first counts. */
function byVersion(one: Part, other: Part): number {
  return one.architecture && other.architecture ? compareVersions(one.partition.name, other.partition.name) : 0;
}
