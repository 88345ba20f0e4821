import { StcError, withPrefix } from "../../base/error.ts";
import { isRoot } from "../../base/root.ts";
import type { Signature } from "../../formats/signature.ts";
import { hasTable } from "../../formats/signature.ts";
import type { ContentNode } from "../../images/contents.ts";
import { contentNode, kindInside, readContents } from "../../images/contents.ts";
import { mayHoldSystem, readSystem } from "../../images/system/find.ts";
import type { Context } from "../../jobs/context.ts";
import { canSnapshot } from "../../jobs/context.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import { otherFormatError } from "../../layers/other-formats.ts";
import { refuseLocked } from "../../mounts/mounting/unmountable.ts";
import type { MountOptions, MountRequest } from "../../mounts/plan/request.ts";
import type { BlockDevice } from "../../probe/block-device.ts";
import { attempt, statPath } from "../../probe/files.ts";
import { readPartitions } from "../../probe/partitions.ts";
import { devicesAbove, loopsOfImage } from "../../probe/related-devices.ts";
import { resolveNamedPath } from "../../probe/resolve-path.ts";
import { signatureOfDevice } from "../../probe/signature.ts";
import type { Source } from "../../probe/source.ts";
import { probeSource } from "../../probe/source.ts";
import { parseTag, sortByNode } from "../../probe/tag.ts";

export type ContentWishes = Partial<Pick<MountOptions, "keyFile" | "members" | "degraded" | "backingDirs">>;

/** stc-mount --list SOURCE. It writes nothing to the source, and leaves nothing open. */
export async function listContents(context: Context, what: string, wishes: ContentWishes): Promise<ContentNode> {
  try {
    if (!context.local) throw new StcError("unsupported", "that works only on this machine");
    if (!parseTag(what)) await resolveNamedPath(what, readMounts(context).table, true);
    const source = await probeSource(what);
    if (source.kind !== "device" && source.kind !== "image") throw new StcError("not-found", "there is no such device");
    if (!source.device && !source.signature) throw new StcError("permission-denied", "permission denied");
    const { keyFile, members = [], degraded, backingDirs = [] } = wishes;
    const request = { what, options: [], protection: "snapshot", keyFile, members, degraded, backingDirs } as const;
    // An image that is mounted shows through its loop device.
    const [loop] = source.device ? [] : await loopsOfImage(source.what, readMounts(context));
    const shown = loop && isInUse(context, loop) ? { ...source, device: loop } : source;
    return await describe(context, shown, source.device ? "disk" : "image", request);
  } catch (error) {
    throw withPrefix(`cannot look into ${what}`, error);
  }
}

async function describe(context: Context, source: Source, kind: string, request: MountRequest): Promise<ContentNode> {
  const { what, device, signature = {} } = source;
  const node = contentNode(what, kind, device?.size ?? statPath(what)?.size, signature);
  const mayOpen = canSnapshot(context) && !context.dryRun;
  if (device && (!mayOpen || isInUse(context, device))) return describeAsKernelHas(context, device, node, request);
  if (!mayOpen) return describeByReading(context, source, node);
  const holdsNoMore =
    signature.type !== undefined && !hasTable(signature) && /^(filesystem|other)$/.test(signature.usage ?? "");
  if (holdsNoMore && !mayHoldSystem(signature)) return node;
  await refuseLocked(request, source, readMounts(context).table);
  const found = await readContents(context, source, request, kind);
  const otherFormat = found.type === undefined && source.kind === "image" ? otherFormatError(what) : undefined;
  if (otherFormat) throw otherFormat;
  return found;
}

/** A snapshot of a disk that is being written would change while it is read. */
function isInUse(context: Context, device: BlockDevice): boolean {
  const above = devicesAbove([device]);
  return (
    above.some(({ holders }) => holders.length > 0) ||
    readMounts(context)
      .ofDevices(above)
      .some(({ entry }) => entry)
  );
}

/** Shows the partitions and layers that the kernel has on a device, and looks into those of them that are not in use. */
async function describeAsKernelHas(
  context: Context,
  device: BlockDevice,
  node: ContentNode,
  request: MountRequest,
): Promise<ContentNode> {
  const signature = (await signatureOfDevice(device)) ?? {};
  const children: ContentNode[] = [];
  for (const inner of [...sortByNode(device.partitions, (one) => one.node), ...device.holders]) {
    const kind = inner.isPartition ? "partition" : kindInside(signature);
    const source = {
      kind: "device",
      what: inner.path,
      device: inner,
      signature: await signatureOfDevice(inner),
    } as const;
    const own = await describe(context, source, kind, { ...request, what: inner.path, members: [] }).catch(
      (error: unknown) => {
        if (!(error instanceof StcError) || error.code === "interrupted") throw error;
        return { ...contentNode(inner.path, kind, inner.size, source.signature), note: error.message };
      },
    );
    const volume = inner.udev?.("DM_LV_NAME") && `${inner.udev("DM_VG_NAME")}/${inner.udev("DM_LV_NAME")}`;
    const flag = inner.isPartition ? `--partition=${inner.attribute("partition")}` : volume && `--volume=${volume}`;
    children.push(flag ? pickedBy(flag, own) : own);
  }

  const mounts = readMounts(context)
    .ofDevices([device])
    .filter(({ entry }) => entry);
  const { table } = readMounts(context);
  const readable = mounts.filter(({ where, hiddenBy }) => hiddenBy === undefined && table.isSafeToStat(where));
  const [system] = readable.flatMap(({ where }) => attempt(() => readSystem(where)) ?? []);
  return {
    ...node,
    system: system?.name,
    locked: node.locked && children.length === 0,
    note: children.length === 0 && signature.usage === "raid" ? whyClosed(context) : undefined,
    mountpoints: mounts.map(({ where }) => where),
    children,
  };
}

/** Puts a flag before those of a node and of all that is inside it. */
function pickedBy(flag: string, node: ContentNode): ContentNode {
  const isPartition = (one: string): boolean => one.startsWith("--partition=");
  const nested = isPartition(flag) ? node.flags.find(isPartition) : undefined;
  const first = nested ? `${flag}/${nested.slice("--partition=".length)}` : flag;
  const flags = [first, ...node.flags.filter((one) => one !== nested)];
  return { ...node, flags, children: node.children.map((child) => pickedBy(flag, child)) };
}

/** The right to read an image is enough for its partition table, and for the signature of each partition. */
async function describeByReading(context: Context, source: Source, node: ContentNode): Promise<ContentNode> {
  const note = ({ usage }: Signature): string | undefined => (usage === "raid" ? whyClosed(context) : undefined);
  if (!hasTable(source.signature))
    return { ...node, note: node.type === undefined ? whyClosed(context) : note(source.signature ?? {}) };
  const { partitions } = await readPartitions(source, false);
  const children = partitions.map(({ number, size, signature }) => ({
    ...contentNode(`${number}`, "partition", size, signature),
    ...{ note: note(signature), flags: [`--partition=${number}`] },
  }));
  return { ...node, children };
}

function whyClosed({ dryRun }: Context): string {
  if (dryRun) return "a dry run does not look inside";
  return isRoot() ? "looking inside needs the system manager and device-mapper" : "only root can look inside";
}
