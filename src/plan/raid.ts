import { commandSetting } from "../unit/setting.ts";
import type { Unit } from "../unit/unit.ts";
import { type Base, deviceLayer, deviceLayerName } from "./device-layer.ts";

export interface Assembly {
  /** 32 hex digits. */
  readonly uuid: string;
  /** Its name in /dev/md. */
  readonly name: string;
  readonly degraded: boolean;
}

/** The one path of an array that does not depend on the order of assembly. */
export function arrayPath(uuid: string): string {
  return `/dev/disk/by-id/md-uuid-${mdadmUuid(uuid)}`;
}

export function raidLayer(base: Base, { uuid, name, degraded }: Assembly): Unit {
  const assemble = [
    "mdadm",
    "--assemble",
    `/dev/md/${name}`,
    `--uuid=${mdadmUuid(uuid)}`,
    ...(degraded ? ["--run"] : []),
  ];
  return deviceLayer(deviceLayerName("raid", uuid), `RAID array ${name}`, base, [
    // udev may have been quicker, so what counts is that the array is there afterwards.
    commandSetting("ExecStart", [...assemble, ...base.paths], { ignoreFailure: true }),
    commandSetting("ExecStart", ["udevadm", "wait", "--timeout=15", arrayPath(uuid)]),
    commandSetting("ExecStop", ["mdadm", "--stop", arrayPath(uuid)]),
  ]);
}

function mdadmUuid(uuid: string): string {
  return uuid.replace(/.{8}(?!$)/g, "$&:");
}
