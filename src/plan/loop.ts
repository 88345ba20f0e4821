import { commandSetting } from "../unit/setting.ts";
import type { Unit } from "../unit/unit.ts";
import { deviceLayer, deviceLayerName } from "./device-layer.ts";

const [FIRST_NUMBER, NUMBERS] = [1000, 9000];

/**
 * The units above must name the device before it exists, so the number is chosen here. It follows from the path, and
 * lies far above those that `losetup --find` hands out.
 */
export function* loopNodes(file: string): Generator<string> {
  const hash = [...Buffer.from(file)].reduce((sum, byte) => (sum * 31 + byte) % NUMBERS, 0);
  for (let step = 0; step < NUMBERS; step++) yield `/dev/loop${FIRST_NUMBER + ((hash + step) % NUMBERS)}`;
}

export interface Loop {
  readonly file: string;
  readonly node: string;
  readonly readOnly: boolean;
  readonly sectorSize?: number | undefined;
}

/** A file may have a read-only loop device beside a writable one. */
export function loopLayerName(file: string, readOnly: boolean): string {
  return deviceLayerName("loop", `${readOnly ? "ro" : "rw"}${file}`);
}

export function loopLayer({ file, node, readOnly, sectorSize }: Loop, requires: readonly string[]): Unit {
  const flags = [
    "--partscan",
    readOnly ? "--read-only" : "--nooverlap",
    ...(sectorSize ? [`--sector-size=${sectorSize}`] : []),
  ];
  return deviceLayer(loopLayerName(file, readOnly), `Loop device for ${file}`, { paths: [file], requires }, [
    commandSetting("ExecStart", ["losetup", ...flags, node, file]),
    // udev may drop and add the partitions once more, as it first looks at the device.
    commandSetting("ExecStart", ["udevadm", "settle", "--timeout=10"], { ignoreFailure: true }),
    commandSetting("ExecStop", ["losetup", "--detach", node]),
  ]);
}
