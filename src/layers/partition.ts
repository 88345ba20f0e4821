import type { Partition } from "../formats/image/partition-table.ts";
import { mappingName, mappingNamed, removeMappingCommand } from "../probe/mapping.ts";
import { commandSetting } from "../systemd/unit/setting.ts";
import { showing } from "./foresee.ts";
import type { Layer } from "./layer.ts";
import { baseOf, deviceLayer, deviceLayerName } from "./layer-unit.ts";
import { temporaryName } from "./snapshot-store.ts";

const UUID_PREFIX = "STC-PARTITION-";

/** One partition as a linear mapping, where the kernel reads no table: on a snapshot, or on a GPT that is cut short. */
export const partition: Layer<Partition> = {
  kind: "partition",
  programs: { dmsetup: "dmsetup" },
  actions: ["mapping the partition", "unmapping the partition"],
  stage: ["partition", "#d9d9d9"],
  detect: (_source, { mapPartition }) => mapPartition,
  open(part, below, builder) {
    const { number, offset, size, savedSize = size } = part;
    const { what } = below.source;
    const name = `${temporaryName(what)}_part${number}`;
    const table = [`0 ${savedSize / 512} linear ${what} ${offset / 512}`];
    if (savedSize < size) table.push(`${savedSize / 512} ${(size - savedSize) / 512} error`);
    const unit = deviceLayer(deviceLayerName("partition", name), `Partition ${number} of ${what}`, baseOf(below), [
      commandSetting("ExecStart", [
        "dmsetup",
        "create",
        "--concise",
        `${name},${UUID_PREFIX}${name},,,${table.join()}`,
      ]),
      commandSetting("ExecStop", removeMappingCommand(name)),
    ]);
    return builder.startDevice(
      unit,
      `/dev/mapper/${name}`,
      async () => mappingNamed(name),
      showing(below.source, part),
    );
  },
  identify: (device) => mappingName(device, new RegExp(`^${UUID_PREFIX}`)),
  describe: () => ({ kind: "partition" }),
  closeCommand: (_device, name) => removeMappingCommand(name),
};
