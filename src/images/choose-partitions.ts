import { type ErrorCode, StcError } from "../base/error.ts";
import { formatSize } from "../base/size.ts";
import { cutError, type Partition } from "../formats/image/partition-table.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import { unreadableError } from "../probe/read-errors.ts";
import { isEncrypted } from "./dissection.ts";

export interface Choice {
  readonly chosen: readonly Partition[];
  /** Those that the user should be told of: members of arrays and volume groups, and what the image has lost. */
  readonly leftOut: readonly Partition[];
}

const PICK_ONE = "Pick one with --partition.";

/**
 * Says which partitions a request means. Without --partition and --volume, these are all that hold a file system or
 * an encrypted volume. A member of an array or a volume group is opened only if there is nothing else. `readsCut`
 * allows partitions whose end is missing.
 */
export function choosePartitions(
  partitions: readonly Partition[],
  { partition: wanted, volume }: Pick<MountRequest, "partition" | "volume">,
  readsCut = false,
): Choice {
  const refusal = (code: ErrorCode, message: string, remedy?: string): StcError =>
    new StcError(code, message, { details: partitions.map(describe), remedy });
  if (wanted !== undefined) {
    const chosen = partitionsCalled(wanted, partitions);
    if (chosen.length === 0) throw refusal("invalid-argument", `it has no partition ${wanted}`);
    if (chosen.length > 1) throw refusal("invalid-argument", `several partitions are called ${wanted}`);
    return { chosen, leftOut: [] };
  }

  const automatic = partitions.filter(({ noAuto }) => !noAuto);
  const members = automatic.filter(({ signature }) => signature.usage === "raid");
  if (volume !== undefined) {
    const chosen = [...members, ...automatic.filter(({ signature }) => isEncrypted(signature))];
    if (chosen.length === 0) throw refusal("invalid-argument", "none of its partitions can hold a volume for --volume");
    if (chosen.length > 1) throw refusal("ambiguous", "several of its partitions may hold that volume", PICK_ONE);
    return { chosen, leftOut: [] };
  }

  const cut = automatic.find(({ isCut }) => isCut);
  if (cut && !readsCut)
    throw refusal(
      "not-mountable",
      cutError(cut).message,
      "Pick an intact one with --partition, or add --read-only to read what is there.",
    );
  const lost = automatic.filter(
    ({ isCut, signature }) => (isCut || signature.hasReadErrors) && signature.type === undefined,
  );
  const chosen = automatic.filter(({ signature }) => signature.usage === "filesystem" || isEncrypted(signature));
  if (chosen.length > 0) return { chosen, leftOut: [...members, ...lost] };
  if (members.length === 1) return { chosen: members, leftOut: lost };
  if (lost.some(({ signature }) => signature.hasReadErrors)) throw unreadableError("the start of its partitions");
  throw refusal("invalid-argument", "it has no partition to mount by itself", partitions[0] && PICK_ONE);
}

/** A number goes before a name or a label that reads the same. */
export function partitionsCalled(wanted: string, partitions: readonly Partition[]): Partition[] {
  const byNumber = partitions.filter(({ number }) => `${number}` === wanted);
  if (byNumber.length > 0) return byNumber;
  return partitions.filter(({ name, signature }) => [name, signature.label].includes(wanted));
}

function describe({ number, size, name, noAuto, isCut, signature: { type, label } }: Partition): string {
  const content = type ?? (isCut ? "cut short" : "unknown");
  return [number, formatSize(size), content, label ?? name, noAuto ? "(no-auto)" : ""].join("  ").trimEnd();
}
