import { basename } from "node:path";
import { hasCode, StcError } from "../base/error.ts";
import { isDevicePath } from "../base/paths.ts";
import type { Context } from "../jobs/context.ts";
import { readMounts } from "../jobs/read-mounts.ts";
import { opensReadOnly } from "../mounts/plan/protection.ts";
import { BlockDevice } from "../probe/block-device.ts";
import { listFolder } from "../probe/files.ts";
import { fileIdentity } from "../probe/identity.ts";
import { attachedLoops, loopsOfUnit, unitOfLoop } from "../probe/loops.ts";
import { loopsOfImage } from "../probe/related-devices.ts";
import { hasTransientUnit, transientFolder } from "../probe/unit-files.ts";
import { isDeviceLayerName } from "../systemd/unit/own-names.ts";
import { commandSetting } from "../systemd/unit/setting.ts";
import type { Setting, Unit } from "../systemd/unit/unit.ts";
import { showing } from "./foresee.ts";
import type { Layer } from "./layer.ts";
import { deviceLayer, deviceLayerName } from "./layer-unit.ts";
import type { LayerBuilder, Opened } from "./opened.ts";
import { keepUdevOff } from "./udev.ts";

interface LoopSpec {
  readonly readOnly: boolean;
  readonly sectorSize?: number | undefined;
}

const [FIRST_NUMBER, NUMBERS] = [1000, 9000];
const MAX_TAKEN = 3;

/** A block device for a file, where what is inside needs one. For a bare file system, mount(8) makes its own. */
export const loop: Layer<LoopSpec> = {
  kind: "loop",
  programs: { losetup: "mount" },
  actions: ["attaching the image", "detaching the image"],
  stage: ["loop", "#d9d9d9"],
  detect(source, request) {
    const { kind, signature, device } = source;
    // Even a read-only mount writes to a device that lets it.
    const isWritable = device && !device.readOnly && !device.slaves.some((lower) => lower.readOnly);
    if (request.protection === "read-only-device" && isWritable) return { readOnly: true };
    // mdadm and LVM take no files.
    const isMember = kind === "image" && /^(linux_raid|LVM2)_member$/.test(signature?.type ?? "");
    return request.partitionScan ?? (isMember ? { readOnly: opensReadOnly(request, source) } : undefined);
  },
  showsSameDisk: true,
  open: openLoop,
  unitOf: unitOfLoop,
  identify: ({ backingFile, readOnly }) => backingFile && identity(backingFile, readOnly),
  describe: ({ backingFile }) => ({ kind: "loop", file: backingFile }),
  // The node of a disk is deleted when the disk is pulled.
  isDefunct: ({ backingFile = "" }) => (isDevicePath(backingFile) && backingFile.endsWith(" (deleted)")) || undefined,
  closeCommand: ({ node }) => ["losetup", "--detach", node],
};

/** Gives an image a loop device. A second writable one on the same file would corrupt it, so one that is there is used. */
export async function openLoop(wanted: LoopSpec, { source, requires }: Opened, builder: LayerBuilder): Promise<Opened> {
  const { context } = builder;
  // The kernel shows a device by its node, which unlike `what` may change from one set-up to the next.
  const file = source.device?.node ?? source.what;
  const isWhole = (loop: BlockDevice): boolean =>
    ["offset", "sizelimit"].every((name) => loop.attribute(`loop/${name}`) === "0");
  const loops = (): Promise<BlockDevice[]> => loopsOfImage(file, readMounts(context));
  const attached = await loops();
  const readOnly = wanted.readOnly || source.readOnly === true;
  const fits = (loop: BlockDevice): boolean => isWhole(loop) && loop.readOnly === readOnly;
  const [fitting, other] = [attached.find(fits), attached.find((loop) => !(readOnly && loop.readOnly))];
  if (fitting) return builder.useDevice(fitting, requires);
  if (other && !readOnly)
    throw new StcError("conflict", `it is attached already, in part or read-only, as ${other.node}`, {
      remedy: "Unmount it first.",
    });
  if (other)
    context.report.warn(`${file} is also open for writing, as ${other.node}, so what is read may be out of date`);

  const name = loopLayerName(context, file, readOnly);
  const made = (node: string): BlockDevice | undefined =>
    [BlockDevice.byPath(node)].find((loop) => loop && unitOfLoop(loop) === name && fits(loop));
  return withFreeLoop(context, file, name, (node) =>
    builder.startDevice(
      loopLayer(name, { ...wanted, path: source.what, node, readOnly }, requires),
      node,
      async () => made(node) ?? (await loops()).find(fits),
      { ...showing(source), readOnly },
    ),
  );
}

/**
 * Has `attach` set up a free loop device for a file. Loop devices belong to the whole machine, so a container may take
 * the number between our choice and losetup, and the next one is then tried.
 */
export async function withFreeLoop(
  context: Context,
  file: string,
  ownUnit: string,
  attach: (node: string) => Promise<Opened>,
): Promise<Opened> {
  for (const taken: string[] = []; ; ) {
    const node = freeLoopNode(context, file, ownUnit, taken);
    try {
      return await attach(node);
    } catch (error) {
      if (!hasCode(error, "busy") || taken.length === MAX_TAKEN) throw error;
      taken.push(node);
    }
  }
}

/** The unit of an idle automount will want its number again, though its device is detached now. */
function freeLoopNode({ host }: Context, file: string, ownUnit: string, taken: readonly string[]): string {
  const others = listFolder(transientFolder(host.scope)).filter((name) => isDeviceLayerName(name) && name !== ownUnit);
  const reserved = new Set(others.flatMap((name) => loopsOfUnit(name, host.scope)));
  for (const node of loopNodes(file))
    if (!reserved.has(node) && !taken.includes(node) && BlockDevice.byPath(node)?.backingFile === undefined)
      return node;
  throw new StcError("failed", "there is no free loop device");
}

/** The settings of a unit that attaches a loop device. */
export function loopSettings(node: string, file: string, flags: readonly string[]): Setting[] {
  return [
    ...keepUdevOff("node", basename(node)),
    commandSetting("ExecStart", ["losetup", "--partscan", ...flags, node, file]),
    // udev may drop and add the partitions once more, as it first looks at the device.
    commandSetting("ExecStart", ["udevadm", "settle", "--timeout=10"], { ignoreFailure: true }),
    commandSetting("ExecStop", ["losetup", "--detach", node]),
  ];
}

/**
 * The units above must name the device before it exists, so the number is chosen here. It follows from the path, and
 * lies far above those that `losetup --find` hands out.
 */
function* loopNodes(file: string): Generator<string> {
  const hash = [...Buffer.from(file)].reduce((sum, byte) => (sum * 31 + byte) % NUMBERS, 0);
  for (let step = 0; step < NUMBERS; step++) yield `/dev/loop${FIRST_NUMBER + ((hash + step) % NUMBERS)}`;
}

/** A file may have a read-only loop device beside a writable one. */
function identity(file: string, readOnly: boolean): string {
  return `${readOnly ? "ro" : "rw"}${file}`;
}

/** Call this only for a file that is not attached. A unit of the usual name that has a device then belongs to a former file. */
function loopLayerName({ host }: Context, file: string, readOnly: boolean): string {
  const usual = deviceLayerName("loop", identity(file, readOnly));
  const byInode = deviceLayerName("loop", `${identity(file, readOnly)}:${fileIdentity(file)?.ino}`);
  const isTaken = hasTransientUnit(usual, host.scope) && attachedLoops().some((loop) => unitOfLoop(loop) === usual);
  return isTaken || hasTransientUnit(byInode, host.scope) ? byInode : usual;
}

function loopLayer(
  name: string,
  { path, node, readOnly, sectorSize }: LoopSpec & { path: string; node: string },
  requires: readonly string[],
): Unit {
  const flags = [readOnly ? "--read-only" : "--nooverlap", ...(sectorSize ? [`--sector-size=${sectorSize}`] : [])];
  const base = { paths: [path], requires };
  // This spares a device's data a second copy in the page cache. The kernel refuses it where the sector sizes differ.
  const direct = commandSetting("ExecStart", ["losetup", "--direct-io=on", node], { ignoreFailure: true });
  const settings = [...loopSettings(node, path, flags), ...(readOnly && isDevicePath(path) ? [direct] : [])];
  return deviceLayer(name, `Loop device for ${path}`, base, settings);
}
