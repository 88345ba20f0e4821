import { StcError } from "../../error.ts";
import type { MountRequest } from "../../plan/request.ts";
import { statPath } from "../../probe/files.ts";
import type { Signature } from "../../probe/signature.ts";
import type { Source } from "../../probe/source.ts";
import { hasOption, isReadOnly } from "../../unit/mount-options.ts";

/** Refuses a source that holds nothing to mount, and calls it what it is. */
export function refuseUnmountable({ discover, type, options, where }: MountRequest, source: Source): void {
  const { kind, what, device, signature } = source;
  if (kind === "planned") return;
  if (kind === "absent" && discover) throw new StcError("there is no such device");
  if (where === undefined && (kind === "other" || kind === "bind")) {
    throw new StcError("it is not a device or an image, so stc cannot name a mount point for it", {
      remedy: "Give the mount point as a second argument.",
    });
  }
  if (device?.size === 0) throw new StcError("it is empty: there is no medium in it");
  if (kind === "image" && statPath(what)?.size === 0) throw new StcError("it is an empty file");
  if (!signature) {
    if (where === undefined && type === undefined && !hasOption(options, "offset")) {
      throw new StcError("it cannot be probed: permission denied", { remedy: "Run this as root." });
    }
    return;
  }
  if (signature.usage === "filesystem") return;
  // A type overrules blkid only where that found nothing, or where nothing can be written.
  if (type !== undefined && (signature.usage === undefined || isReadOnly(options))) return;
  const [cause, remedy] = describeContent(signature, source);
  throw new StcError(cause, { remedy });
}

function describeContent(signature: Signature, { device }: Source): [cause: string, remedy?: string | undefined] {
  const { type, ambivalent, partitionTable } = signature;
  if (ambivalent) {
    return [
      `it has two signatures or more${ambivalent.length > 0 ? ` (${ambivalent.join(", ")})` : ""}, so its type is ambiguous`,
      "Choose one with --type, or remove the stale one with wipefs.",
    ];
  }
  if (type === undefined && partitionTable !== undefined) {
    const partitions = device?.partitions.map((partition) => partition.node).join(", ");
    return [
      `it holds a partition table (${partitionTable}), not a file system`,
      partitions && `Name one of ${partitions}.`,
    ];
  }
  if (type === undefined) {
    const unchecked = device?.attribute("dm/uuid")?.startsWith("CRYPT-PLAIN");
    return [
      "it is empty or unformatted: it has no file system that blkid knows",
      unchecked ? "Plain dm-crypt opens with any key, so the key may be wrong." : undefined,
    ];
  }
  return (
    CONTENTS[type] ?? [
      `it holds ${type} (${signature.usage === "raid" ? "a RAID member" : signature.usage}), not a file system`,
    ]
  );
}

const OPEN_FIRST = "A line of fstab opens no layers: name the device inside, or use an item of stc.conf.";

const CONTENTS: Readonly<Record<string, [string, string?]>> = {
  swap: ["it is swap space, not a file system", "Use swapon."],
  swsuspend: ["it is swap space with a hibernated system in it, not a file system"],
  linux_raid_member: ["it is a RAID member, not a file system", OPEN_FIRST],
  LVM2_member: ["it is an LVM physical volume, not a file system", OPEN_FIRST],
  crypto_LUKS: ["it is a LUKS volume, not a file system", OPEN_FIRST],
  BitLocker: [
    "it is an encrypted BitLocker volume, not a file system",
    "Give it a line with the option bitlk in /etc/crypttab.",
  ],
  zfs_member: ["it is a member of a ZFS pool", "Import the pool, then mount a dataset with -t zfs."],
};
