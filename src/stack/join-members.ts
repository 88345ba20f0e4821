import { StcError } from "../base/error.ts";
import type { LayerRequest } from "../layers/layer.ts";
import type { LayerBuilder, Members, Opened } from "../layers/opened.ts";
import { requiredBy } from "../layers/opened.ts";
import { opensReadOnly } from "../mounts/plan/protection.ts";
import type { MountRequest } from "../mounts/plan/request.ts";
import { BlockDevice } from "../probe/block-device.ts";
import { hexDigits } from "../probe/mapping.ts";
import { signaturesOf } from "../probe/signature.ts";
import type { Source } from "../probe/source.ts";
import type { OtherDevices } from "../probe/superblock.ts";
import { otherDevicesOf } from "../probe/superblock.ts";
import { findOption, hasOption, unlessGiven } from "../systemd/unit/mount-options.ts";
import { giveNewUuid } from "./btrfs-uuid.ts";
import { openLayer } from "./open.ts";

/** Mount options that name a further device of the file system. */
const DEVICE_OPTIONS = ["device", "journal_dev", "journal_path", "logdev", "rtdev"];

/** A mount with all the devices that its file system has. */
export interface Joined {
  readonly request: MountRequest;
  readonly opened: Opened;
}

/** Points a file system on several devices at those on the given disks, so that the kernel opens no other. */
export async function joinMembers(builder: LayerBuilder, request: MountRequest, given: Opened): Promise<Joined> {
  const { members } = builder;
  const { throwAway, signature } = given.source;
  const named = findOption(request.options, ...DEVICE_OPTIONS);
  if (named && throwAway) {
    throw new StcError("invalid-argument", `-o ${named} would let the kernel write to that disk`, {
      remedy: "Give it with --member, which lays a snapshot over it too.",
    });
  }
  const unchanged = { request, opened: given };
  if (!members || named) return unchanged;
  if (signature?.type === "xfs" && members.areNamed) return withXfsLog(members, unchanged);
  const needed = otherDevicesOf(given.source);
  if (!needed) return unchanged;
  if (!members.isExclusive) return request.degraded && needed.kind === "btrfs" ? degraded(unchanged) : unchanged;
  if (needed.kind === "unknown") {
    if (!throwAway) return unchanged;
    throw new StcError("unsupported", `this ${signature?.type} has further disks, which no snapshot can cover`);
  }
  if (needed.kind === "journal") return withJournal(members, unchanged, needed);
  return withBtrfsMembers(builder, members, { request, opened: await asDevice(builder, given, request) }, needed);
}

async function withBtrfsMembers(
  { context }: LayerBuilder,
  members: Members,
  mount: Joined,
  { count, uuid }: OtherDevices,
): Promise<Joined> {
  const { source } = mount.opened;
  const wanted = { type: "btrfs", count, belongs: (other: Source) => otherDevicesOf(other)?.uuid === uuid };
  const others = await members.find(mount.opened, wanted);
  const isShort = others.length < count;
  const devices = [mount.opened, ...others].flatMap((one) => one.source.device ?? []);
  if (isShort && mount.request.degraded && !source.throwAway) await refuseAttachedMember(devices, uuid);
  if (isShort) {
    const finding = `the btrfs has only ${others.length + 1} of its ${count + 1} disks`;
    await members.allowMissing(finding, mount.opened, { ...wanted, count: count - others.length });
  }
  if (source.throwAway && !context.dryRun) await giveNewUuid(devices);
  const joined = withDevices(mount, "device", others);
  return isShort ? degraded(joined) : joined;
}

/** Outside a snapshot the UUID stays, and the kernel would fill the gap with any disk that has it. */
async function refuseAttachedMember(given: readonly BlockDevice[], uuid: string): Promise<void> {
  for (const [device, signature] of await signaturesOf(BlockDevice.all())) {
    if (hexDigits(signature.uuid ?? "") === uuid && !given.some(({ devnum }) => devnum === device.devnum)) {
      throw new StcError("conflict", `${device.path} has the same UUID, and the kernel would join it`, {
        remedy: `Add --member=${device.path} if it belongs, or else --read-only or --ephemeral.`,
      });
    }
  }
}

async function withJournal(members: Members, mount: Joined, { uuid }: OtherDevices): Promise<Joined> {
  if (hasOption(mount.request.options, "noload", "norecovery")) return withOptions(mount, []);
  const wanted = {
    type: "jbd",
    count: 1,
    belongs: ({ signature }: Source) => hexDigits(signature?.uuid ?? "") === uuid,
  };
  const journals = await members.find(mount.opened, wanted);
  if (journals.length > 0) return withDevices(mount, "journal_path", journals.slice(0, 1));
  await members.allowMissing("the file system has its journal on another disk", mount.opened, wanted);
  return withOptions(mount, ["noload"]);
}

/** XFS opens an external log only if it is named, and then checks that it is its own. */
async function withXfsLog(members: Members, mount: Joined): Promise<Joined> {
  const isOwn = ({ signature }: Source): boolean => signature?.logOf === mount.opened.source.signature?.uuid;
  const logs = await members.find(mount.opened, { type: "xfs_external_log", count: 0, belongs: isOwn });
  return logs.length > 0 ? withDevices(mount, "logdev", logs.slice(0, 1)) : mount;
}

function withDevices({ request, opened }: Joined, option: string, others: readonly Opened[]): Joined {
  return withOptions(
    { request, opened: { ...opened, requires: requiredBy([opened, ...others]) } },
    others.map(({ source }) => `${option}=${source.what}`),
  );
}

function degraded({ request, opened }: Joined): Joined {
  const isNeverReady = !opened.source.throwAway;
  return withOptions({ request: { ...request, isNeverReady }, opened }, unlessGiven(request.options, "degraded"));
}

/** fsck would look for the other devices by itself, and find the real ones. */
function withOptions({ request, opened }: Joined, options: readonly string[]): Joined {
  return { request: { ...request, fsck: false, options: [...request.options, ...options] }, opened };
}

/** Gives an image a loop device, since a file system takes its other members only as devices. */
export async function asDevice(builder: LayerBuilder, opened: Opened, request: LayerRequest): Promise<Opened> {
  if (opened.source.kind !== "image") return opened;
  const partitionScan = { readOnly: opensReadOnly(request, opened.source), sectorSize: undefined };
  return (await openLayer(builder, opened, { options: [], partitionScan })) ?? opened;
}
