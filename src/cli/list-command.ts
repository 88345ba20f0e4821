import { StcError } from "../base/error.ts";
import { formatSize } from "../base/size.ts";
import { listDevices } from "../operations/inspect/devices.ts";
import type { Device } from "../operations/results.ts";
import { call } from "./call.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Column } from "./output/table.ts";
import type { Terminal } from "./output/terminal.ts";
import { printJson, printTable } from "./print.ts";

/** systemd-mount's columns come first, so that scripts which count fields keep working. */
const COLUMNS: readonly Column<Device>[] = [
  { title: "NODE", cell: (device) => device.node },
  { title: "DISKSEQ", cell: (device) => device.diskseq, dropOrder: 3 },
  { title: "PATH", cell: (device) => device.path, dropOrder: 2 },
  { title: "MODEL", cell: (device) => device.model, dropOrder: 5 },
  { title: "WWN", cell: (device) => device.wwn, dropOrder: 1 },
  { title: "FSTYPE", cell: (device) => device.fstype, dropOrder: 8 },
  { title: "LABEL", cell: (device) => device.label },
  { title: "UUID", cell: (device) => device.uuid, dropOrder: 4 },
  { title: "SIZE", cell: (device) => formatSize(device.size), align: "right", dropOrder: 7 },
  { title: "REMOVABLE", cell: (device) => (device.removable ? "yes" : "no"), dropOrder: 6 },
  {
    title: "STATE",
    cell: (device) =>
      device.state === "unmounted" ? undefined : [...new Set([device.state, ...device.troubles])].join(),
  },
  { title: "MOUNTPOINTS", cell: (device) => device.mountpoints.join(",") },
];

export async function listCommand(
  settings: MountSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  const [name, extra] = words;
  if (extra !== undefined)
    throw new StcError("invalid-argument", `--list takes one disk, image or server, and also got ${extra}`);
  if (name !== undefined) return (await import("./list-one-command.ts")).listOneCommand(settings, name, terminal);
  const devices = await call(settings, terminal, listDevices);
  if (!printJson(() => devices, settings, terminal)) await printTable(devices, COLUMNS, settings, terminal);
  return true;
}
