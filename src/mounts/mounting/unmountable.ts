import { StcError } from "../../base/error.ts";
import type { Signature } from "../../formats/signature.ts";
import type { Context } from "../../jobs/context.ts";
import { type SignatureInfo, signatureInfo } from "../../jobs/layer-info.ts";
import { isReadable, statPath } from "../../probe/files.ts";
import { locksOn, qemuLockAmong, readLocks } from "../../probe/locks.ts";
import type { MountTable } from "../../probe/mount-table.ts";
import { FAILING_DISK, unreadableError } from "../../probe/read-errors.ts";
import { shareOfMount } from "../../probe/share.ts";
import { isBlank } from "../../probe/signature.ts";
import { mountsOnSnapshotsOf } from "../../probe/snapshots.ts";
import type { Source } from "../../probe/source.ts";
import type { SystemMounts } from "../../probe/system-mounts.ts";
import { findOption, hasOption, isReadOnly } from "../../systemd/unit/mount-options.ts";
import { isProtected } from "../plan/protection.ts";
import type { MountRequest } from "../plan/request.ts";

/** Refuses a source that holds nothing to mount, and calls it what it is. */
export async function refuseUnmountable(context: Context, request: MountRequest, source: Source): Promise<void> {
  const { discover, type, options, where, fromFstab } = request;
  const { kind, what, device, signature } = source;
  if (kind === "planned" && !signature) return;
  if (kind === "absent" && discover) throw new StcError("not-found", "there is no such device");
  if (where === undefined && (kind === "bind" || (kind === "other" && !shareOfMount(what, type)))) {
    throw new StcError(
      "not-mountable",
      "it is not a device, an image or a share, so stc cannot name a mount point for it",
      {
        remedy: "Give the mount point as a second argument.",
      },
    );
  }
  if (device?.size === 0) throw new StcError("not-mountable", "it is empty: there is no medium in it");
  // mount(8) may still allow a line of fstab.
  if (device && context.host.scope === "user" && !context.dryRun && !fromFstab && !isReadable(device.node)) {
    throw new StcError("permission-denied", "permission denied: a user manager may not open this device", {
      remedy: "Leave out --user.",
    });
  }
  if (kind === "image" && statPath(what)?.size === 0) throw new StcError("not-mountable", "it is an empty file");
  if (!signature) {
    if (where === undefined && type === undefined && !hasOption(options, "offset")) {
      throw new StcError("permission-denied", "it cannot be probed: permission denied", {
        remedy: "Run this as root.",
      });
    }
    return;
  }
  if (signature.hasReadErrors && signature.type === undefined && type === undefined && !source.isCut)
    throw unreadableError("the place of its signature");
  if (signature.usage === "filesystem") return;
  // A type overrules blkid only where that found nothing, or where nothing can be written.
  if (type !== undefined && (signature.usage === undefined || isReadOnly(options))) return;
  const [cause, remedy] = describeContent(signature, source, signatureInfo(await context.layers(), signature.type));
  throw new StcError("not-mountable", cause, { remedy });
}

function describeContent(
  signature: Signature,
  { what, device, content, ifEmpty }: Source,
  layer: SignatureInfo | undefined,
): [cause: string, remedy?: string | undefined] {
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
    if (isBlank(content?.path ?? what, content?.offset))
      return ["it looks empty or unformatted: its first MiB is all zeros, and blkid finds no signature", ifEmpty];
    return ["it has no signature that blkid knows: it may be encrypted, packed, or in another format", ifEmpty];
  }
  if (layer) return [`it is ${layer.content}, not a file system`, layer.remedy ?? OPEN_FIRST];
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
  zfs_member: ["it is a member of a ZFS pool", "Import the pool, then mount a dataset with -t zfs."],
};

/** Warns of a disk with unreadable sectors, and refuses to write to it unless the user has said what it holds. */
export function checkReadErrors({ report }: Context, request: MountRequest, { signature }: Source): void {
  if (!signature?.hasReadErrors || (signature.type ?? signature.partitionTable) === undefined) return;
  const error = unreadableError("a sector near its start or its end");
  if (!isProtected(request) && !isReadOnly(request.options) && request.type === undefined)
    throw new StcError(error.code, error.message, { remedy: `${FAILING_DISK} To read it as it is, add --read-only.` });
  report.warn(error.message, [FAILING_DISK]);
}

/** A snapshot holds only its own changes, so a write to the disk below would damage what it shows. */
export async function refuseUnderSnapshot(
  request: Pick<MountRequest, "options" | "protection" | "replace" | "where">,
  source: Source,
  systemMounts: SystemMounts,
): Promise<void> {
  if (isProtected(request) || source.readOnly || isReadOnly(request.options)) return;
  const mounts = await mountsOnSnapshotsOf(source, systemMounts);
  const other = mounts.find(({ where }) => !request.replace || where !== request.where);
  if (!other) return;
  throw new StcError("conflict", `a snapshot of it is mounted at ${other.where}, which a write would damage`, {
    remedy: "Unmount that first, or add --read-only or --ephemeral.",
  });
}

/**
 * Refuses a raw image or a disk that a running virtual machine has locked. A second kernel that mounts it would damage
 * it, and even a read-only mount would show files that change under it.
 */
export async function refuseLocked(
  request: Pick<MountRequest, "options" | "protection">,
  source: Source,
  table: MountTable,
): Promise<void> {
  const { kind, what, device, signature } = source;
  // The layer of any other format of image asks QEMU itself, and its own server holds these locks.
  const isRaw =
    kind === "image" && (signature?.type ?? signature?.partitionTable ?? findOption(request.options, "offset"));
  const related = device ? [device, device.disk, ...device.partitions] : [];
  const paths = isRaw
    ? [what]
    : related.flatMap(({ node, backingFile }) => [
        node,
        ...(backingFile && table.isSafeToStat(backingFile) ? [backingFile] : []),
      ]);
  const lock = paths.length > 0 ? qemuLockAmong(locksOn(await readLocks(), paths, table)) : undefined;
  const onlyReads = isProtected(request) || source.readOnly || isReadOnly(request.options);
  if (lock === "writes" || (lock && !onlyReads))
    throw new StcError("busy", `${what} is locked by a running machine or another program`, {
      remedy: "Shut that down first.",
    });
}
