import { StcError } from "../base/error.ts";
import { requireProgram } from "../base/run.ts";
import { formatSize } from "../base/size.ts";
import type { Trouble } from "../base/trouble.ts";
import { fillTroubles, needsRoot } from "../base/trouble.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import type { BlockDevice } from "../probe/block-device.ts";
import { mappingName, mappingNamed, mappingStatus, removeMappingCommand, snapshotShare } from "../probe/mapping.ts";
import { devicesAbove, loopsOfImage } from "../probe/related-devices.ts";
import { isTemporary, SNAPSHOT_UUID_PREFIX, TEMPORARY_PREFIX } from "../probe/snapshots.ts";
import type { Source } from "../probe/source.ts";
import type { MountRecord } from "../probe/system-mounts.ts";
import { commandSetting, listSetting } from "../systemd/unit/setting.ts";
import { showing } from "./foresee.ts";
import type { Layer } from "./layer.ts";
import { baseOf, boundToBase, deviceLayer, deviceLayerName } from "./layer-unit.ts";
import { openLoop } from "./loop.ts";
import type { LayerBuilder, Opened } from "./opened.ts";
import { storeDirectory, temporaryName, usableBytes } from "./snapshot-store.ts";

interface SnapshotSpec {
  readonly ephemeral: boolean;
  readonly isFailing: boolean;
}

const PROGRAMS = { dmsetup: "dmsetup" };
/**
 * Every read is cut at the chunk size, so a large one is faster. But a write to a part of a chunk reads the rest, and if
 * that fails the kernel gives up the whole snapshot. No write is smaller than a sector.
 */
const CHUNK_SECTORS = { usual: 128, failing: 1 };

const MIN_STORE_BYTES = 16 * 2 ** 20;

/**
 * The store's file is deleted before it is used, so no other process can open it and no crash leaves it behind. Its
 * loop device is detached at once, which the kernel carries out when the snapshot lets go of it. With "PO" a full store
 * fails writes, where "N" would fail reads too.
 * Arguments: name, UUID, origin, store directory, store size, and the sectors in a chunk.
 */
const CREATE = [
  "set -e",
  'file=$(mktemp -p "$4" stc-store.XXXXXX)',
  'exec 3<>"$file"',
  'rm "$file"',
  'truncate -s "$5" /proc/self/fd/3',
  "store=$(losetup --find --show /proc/self/fd/3)",
  `trap 'losetup --detach "$store"' EXIT`,
  'dmsetup create "$1" --uuid "$2" --table "0 $(blockdev --getsz "$3") snapshot $3 $store PO $6"',
].join("; ");

/** A copy-on-write device, for --read-only and --ephemeral. It lies below every other layer, so its store holds no plaintext. */
export const snapshot: Layer<SnapshotSpec> = {
  kind: "snapshot",
  programs: PROGRAMS,
  actions: ["setting up the snapshot", "discarding the snapshot"],
  stage: ["snapshot", "#c9e4de"],
  detect({ kind, throwAway }, { protection, isFailing = false }) {
    const ephemeral = protection === "writable-snapshot";
    const isWanted = (ephemeral || protection === "snapshot") && !throwAway;
    return isWanted && /^(image|device|planned)$/.test(kind) ? { ephemeral, isFailing } : undefined;
  },
  showsSameDisk: true,
  open: openSnapshot,
  identify: (device) => mappingName(device, new RegExp(`^${SNAPSHOT_UUID_PREFIX}`)),
  describe: () => ({ kind: "snapshot" }),
  usage: storeUsage,
  troubles: storeTroubles,
  closeCommand: (_device, name) => removeMappingCommand(name),
};

async function openSnapshot(
  { ephemeral, isFailing }: SnapshotSpec,
  below: Opened,
  builder: LayerBuilder,
): Promise<Opened> {
  const { context } = builder;
  const { source } = below;
  requireProgram("dmsetup", PROGRAMS);
  const systemMounts = readMounts(context);
  const directory = storeDirectory(systemMounts.table);
  const isOwn = below.requires.length > 0 && (source.kind === "planned" || source.device?.readOnly);
  const devices =
    source.kind === "image" ? await loopsOfImage(source.what, systemMounts) : [source.device ?? []].flat();
  const above = isOwn ? [] : systemMounts.ofDevices(devicesAbove(devices));
  const writer = above.find((record) => record.entry && !record.entry.superblockReadOnly && !isOnSnapshot(record));
  if (writer) {
    throw new StcError("conflict", `it is mounted for writing at ${writer.where}, and would change under a snapshot`, {
      remedy: "Unmount it first.",
    });
  }
  for (const { where } of above.filter((record) => record.state === "idle" && !isOnSnapshot(record)))
    context.report.warn(`an access to the automount at ${where} could change it under the snapshot`);
  // Behind a read-only loop device, the kernel itself refuses any write to the source.
  const origin = isOwn ? below : await openLoop({ readOnly: true }, below, builder);

  const name = snapshotName(ephemeral ? "ephemeral" : "read-only", source, origin.source);
  const needed = (showing(origin.source).content?.size ?? Number.POSITIVE_INFINITY) * 1.01 + MIN_STORE_BYTES;
  const storeBytes = Math.floor(Math.min(needed, usableBytes(directory)) / 4096) * 4096;
  if (storeBytes < MIN_STORE_BYTES && !mappingNamed(name))
    throw new StcError("failed", `${directory} has no room for the snapshot's store`);
  const parameters = [
    name,
    SNAPSHOT_UUID_PREFIX + name,
    origin.source.what,
    directory,
    `${storeBytes}`,
    `${CHUNK_SECTORS[isFailing ? "failing" : "usual"]}`,
  ];
  const unit = deviceLayer(deviceLayerName("snapshot", name), `Snapshot of ${source.what}`, baseOf(origin), [
    ...(source.kind === "device" ? boundToBase(baseOf(below)) : []),
    listSetting("service", "RequiresMountsFor", [directory]),
    commandSetting("ExecStart", ["sh", "-c", CREATE, "sh", ...parameters]),
    commandSetting("ExecStop", removeMappingCommand(name)),
  ]);
  const top = await builder.startDevice(unit, `/dev/mapper/${name}`, async () => mappingNamed(name), showing(source));
  return { ...top, source: { ...top.source, throwAway: true, origin: source } };
}

/**
 * A path may lead to another file by now, so the name follows from the read-only device below. Snapshots that an older
 * stc has made are named after the path.
 */
function snapshotName(mode: string, source: Source, origin: Source): string {
  const byPath = temporaryName(`${mode} ${(source.origin ?? source).what}`);
  const isOnOrigin = origin.device?.holders.some((holder) => holder.attribute("dm/name") === byPath);
  return isOnOrigin ? byPath : temporaryName(`${mode} on ${origin.what}`);
}

function isOnSnapshot({ what, devices }: MountRecord): boolean {
  return what.includes(TEMPORARY_PREFIX) || devices.some(isTemporary);
}

async function storeTroubles(
  device: BlockDevice,
  remaining: readonly BlockDevice[],
  mayAsk: boolean,
): Promise<Trouble[]> {
  if (!mayAsk) return [];
  const status = await mappingStatus(device.attribute("dm/name") ?? "");
  const remedy = "Copy out what you need, and unmount it.";
  if (status?.includes("Invalid"))
    return [
      {
        severity: "critical",
        code: "dead",
        cause: "is dead (the store of its snapshot has failed)",
        remedy: "Unmount it, and mount it again.",
      },
    ];
  if (status !== undefined) return fillTroubles("the store of its snapshot", snapshotShare(status), remedy);
  // A store that is larger than its disk cannot run full, and no store holds more than has been written to its device.
  const store = remaining.find(({ readOnly }) => !readOnly);
  if (store && store.size >= device.size * 1.01) return [];
  const written = Number(store?.attribute("stat")?.trim().split(/\s+/)[6]) * 512;
  return store && written < store.size * 0.9 ? [] : [needsRoot("how full the store of its snapshot is")];
}

async function storeUsage(_device: BlockDevice, name: string): Promise<string | undefined> {
  const stdout = (await mappingStatus(name)) ?? "";
  const [, used, total] = / snapshot (\d+)\/(\d+)/.exec(stdout) ?? [];
  if (used) return `${formatSize(Number(used) * 512)} of ${formatSize(Number(total) * 512)} used`;
  return /Overflow/.test(stdout) ? "full" : /Invalid/.test(stdout) ? "its store has failed" : undefined;
}
