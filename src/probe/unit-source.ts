import { isDevicePath } from "../base/paths.ts";
import { fileSystem } from "../systemd/unit/file-systems.ts";
import { isBind, splitOptions } from "../systemd/unit/mount-options.ts";
import { BlockDevice } from "./block-device.ts";
import { attempt } from "./files.ts";
import type { MountTable } from "./mount-table.ts";
import { resolveNamedPath } from "./resolve-path.ts";
import { toSignature } from "./signature.ts";
import type { Source } from "./source.ts";
import type { ConfiguredMount } from "./unit-files.ts";

/** What the What= of a mount unit stands for now. Unlike probeSource, it runs no program and refuses nothing. */
export async function sourceOfUnit(
  { what, type }: ConfiguredMount,
  options: readonly string[],
  table: MountTable,
): Promise<Source> {
  if (isBind(options, type))
    return { kind: "bind", what: await resolveNamedPath(what.replace(/^(?!\/)/, "/"), table, true) };
  if (!/^\/[^/]/.test(what) || (fileSystem(type)?.backing ?? "block") !== "block") return { kind: "other", what };
  const path = await resolveNamedPath(what, table, true);
  if (!isDevicePath(path)) return { kind: type === undefined || fileSystem(type) ? "image" : "other", what: path };
  const device = BlockDevice.byPath(path);
  if (!device) return { kind: "absent", what };
  return { kind: "device", what: device.path, device, signature: device.udev && toSignature(device.udev) };
}

export function optionsOfUnit({ options }: ConfiguredMount): string[] {
  return attempt(() => splitOptions(options)) ?? options.split(",");
}
