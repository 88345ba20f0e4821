import { dirname } from "node:path";
import { StcError } from "../../base/error.ts";
import { requireProgram } from "../../base/run.ts";
import { runOnManager } from "../../jobs/submit.ts";
import { isProtected } from "../../mounts/plan/protection.ts";
import { BlockDevice } from "../../probe/block-device.ts";
import { listFolder, readLink, statPath } from "../../probe/files.ts";
import { isSameFile } from "../../probe/identity.ts";
import { filesOfNbd, isConnectedNbd } from "../../probe/nbd.ts";
import { pathsOfLayer, readTransientUnit } from "../../probe/unit-files.ts";
import { isReadOnly } from "../../systemd/unit/mount-options.ts";
import { commandSetting } from "../../systemd/unit/setting.ts";
import type { Layer } from "../layer.ts";
import { baseOf, deviceLayer, deviceLayerName } from "../layer-unit.ts";
import { formatOf, isUnknownImage } from "../magic.ts";
import type { LayerBuilder, Opened } from "../opened.ts";
import { keepUdevOff } from "../udev.ts";
import { checkChain, QEMU_PROGRAMS, VM_MAGICS } from "./chain.ts";

interface ImageSpec {
  readonly format: string;
  readonly readOnly: boolean;
  readonly backingDirs: readonly string[];
}

/** A virtual machine's image, served by qemu-nbd. Its unit is named after the device, so no two images get one device. */
export const vmImage: Layer<ImageSpec> = {
  kind: "nbd",
  programs: QEMU_PROGRAMS,
  actions: ["connecting the image", "disconnecting the image"],
  stage: ["nbd", "#d9d9d9"],
  failureCode: (log) => (/Failed to get .*lock/.test(log) ? "busy" : undefined),
  detect(source, request) {
    const { options, backingDirs = [] } = request;
    const format = isUnknownImage(source) ? formatOf(source.what, VM_MAGICS) : undefined;
    if (format === undefined) return undefined;
    return { format, backingDirs, readOnly: isProtected(request) || isReadOnly(options) || source.readOnly === true };
  },
  showsSameDisk: true,
  open: openImage,
  devicesOnFile: (path) =>
    deviceNames().flatMap((name) => (serves(name, path) && [BlockDevice.byName(name)].find(isConnectedNbd)) || []),
  identify: (device) => (isConnectedNbd(device) && imageOf(device.name) !== undefined ? device.name : undefined),
  describe: (_device, name) => ({ kind: "nbd", file: readLink(openImageOf(name) ?? "") ?? imageOf(name) }),
  closeCommand: ({ node }) => ["qemu-nbd", "--disconnect", node],
};

async function openImage(spec: ImageSpec, below: Opened, builder: LayerBuilder): Promise<Opened> {
  const { context } = builder;
  const { source } = below;
  const program = requireProgram("qemu-nbd", QEMU_PROGRAMS);
  if (context.host.scope !== "system")
    throw new StcError("unsupported", `it is a ${spec.format} image, which only the system manager can connect`);
  const own = deviceNames().find((name) => serves(name, source.what));
  if (own === undefined) await checkChain(source.what, spec.format, spec.backingDirs);
  else if (isServedReadOnly(own) !== spec.readOnly) {
    throw new StcError(
      "conflict",
      `it is connected already, ${spec.readOnly ? "for writing" : "read-only"}, as /dev/${own}`,
      {
        remedy: "Unmount it first.",
      },
    );
  }
  const name = own ?? (await freeDevice(builder));
  const node = `/dev/${name}`;
  const flags = ["--fork", `--format=${spec.format}`, ...(spec.readOnly ? ["--read-only"] : []), `--connect=${node}`];
  const unit = deviceLayer(unitOf(name), `Virtual machine image ${source.what}`, baseOf(below), [
    ...keepUdevOff("node", name),
    commandSetting("ExecStart", ["env", `--chdir=${dirname(source.what)}`, program, ...flags, source.what]),
    // The device has its size a moment before udev has probed it.
    commandSetting("ExecStart", ["udevadm", "settle", "--timeout=10"], { ignoreFailure: true }),
    commandSetting("ExecStop", [program, "--disconnect", node]),
  ]);
  const top = await builder.startDevice(unit, node, async () => [BlockDevice.byName(name)].find(isConnectedNbd), {
    readOnly: spec.readOnly,
  });
  if (!context.dryRun && !serves(name, source.what))
    throw new StcError("conflict", `another image has taken ${node} at the same moment`, { remedy: "Try again." });
  return { ...top, source: { ...top.source, origin: source } };
}

/** From the highest number down, since people pick /dev/nbd0 by hand. */
async function freeDevice(builder: LayerBuilder): Promise<string> {
  if (deviceNames().length === 0) {
    if (builder.context.dryRun) return "nbd15";
    builder.requireRoot();
    await runOnManager(builder.context, ["modprobe", "nbd"]);
  }
  const free = deviceNames().find((name) => !isConnectedNbd(BlockDevice.byName(name)) && imageOf(name) === undefined);
  if (free === undefined) throw new StcError("failed", "every nbd device is in use");
  return free;
}

function deviceNames(): string[] {
  const names = listFolder("/sys/block").filter((name) => /^nbd\d+$/.test(name));
  return names.sort((one, other) => Number(other.slice(3)) - Number(one.slice(3)));
}

function unitOf(name: string): string {
  return deviceLayerName("nbd", name);
}

function isServedReadOnly(name: string): boolean {
  return readTransientUnit(unitOf(name), "system")?.commands("ExecStart").flat().includes("--read-only") ?? false;
}

function imageOf(name: string): string | undefined {
  return pathsOfLayer(unitOf(name), "system")[0];
}

/** Whether a unit of stc's has this very file behind a device. While it is idle, and for a user, only its path tells. */
function serves(name: string, path: string): boolean {
  if (imageOf(name) === undefined) return false;
  const open = openImageOf(name);
  if (open === undefined) return imageOf(name) === path;
  return statPath(path) ? isSameFile(open, path) : readLink(open) === `${path} (deleted)`;
}

/** The link in /proc to the image that qemu-nbd has open. */
function openImageOf(name: string): string | undefined {
  return filesOfNbd(BlockDevice.byName(name))[0];
}
