import { formatSize } from "../../base/size.ts";
import { parseRootHash } from "../../formats/image/verity.ts";
import { copyWithImage, describeImage, mountImageTree } from "../../operations/images/dissect.ts";
import type { TreeOptions } from "../../operations/images/trees.ts";
import type { ImageReport, PartitionReport } from "../../operations/types.ts";
import { parseBoolean } from "../../systemd/unit/boolean.ts";
import { call } from "../call.ts";
import { command } from "../command.ts";
import { store } from "../common-flags.ts";
import { oneOf } from "../flags.ts";
import type { Column } from "../output/table.ts";
import type { Terminal } from "../output/terminal.ts";
import { printJson, printTable } from "../print.ts";
import { act, expectWords, mountOrUnmount, TREE_FLAGS, type TreeSettings } from "./image-flags.ts";

interface DissectSettings extends TreeSettings {
  fsck?: boolean;
  discard?: TreeOptions["discard"];
  rootHash?: string;
  rootHashSig?: string;
  verityData?: string;
}

const COLUMNS: readonly Column<PartitionReport>[] = [
  { title: "NO", cell: (row) => row.partno, align: "right" },
  { title: "DESIGNATOR", cell: (row) => row.designator && `${row.designator}${row.used ? "" : " (unused)"}` },
  { title: "RW", cell: (row) => row.rw },
  { title: "SIZE", cell: (row) => formatSize(row.size), align: "right" },
  { title: "FSTYPE", cell: (row) => row.fstype },
  { title: "VERITY", cell: (row) => row.verity, dropOrder: 4 },
  { title: "LABEL", cell: (row) => row.label, dropOrder: 3 },
  { title: "PARTLABEL", cell: (row) => row.partition_label, dropOrder: 2 },
  { title: "PARTUUID", cell: (row) => row.partition_uuid, dropOrder: 1 },
];

export const dissect = command<DissectSettings>({
  usage: "IMAGE [PATH...]",
  summary: "Look into, mount, or copy to and from an operating system image",
  details: `
    stc dissect IMAGE
    stc dissect --mount IMAGE PATH
    stc dissect --umount PATH
    stc dissect --copy-from IMAGE PATH [TARGET]
    stc dissect --copy-to IMAGE [SOURCE] PATH`,
  words: [1, 3],
  flags: [
    {
      long: "copy-from",
      short: "x",
      help: "Copy out of the image, by default to standard output",
      apply: act("copy-from"),
    },
    { long: "copy-to", short: "a", help: "Copy into the image, by default from standard input", apply: act("copy-to") },
    {
      long: "fsck",
      value: "BOOL",
      help: "Check file systems before writing (default: yes)",
      apply: store("fsck", parseBoolean),
    },
    {
      long: "discard",
      value: "MODE",
      help: "Free unused blocks: disabled, loop (default), all or crypt",
      apply: store("discard", (value) =>
        value === "crypt" ? "crypto" : oneOf(value, ["disabled", "loop", "all", "crypto"]),
      ),
    },
    { long: "root-hash", value: "HASH", help: "Verify against this hash", apply: store("rootHash", parseRootHash) },
    { long: "root-hash-sig", value: "PATH", help: "Demand this signature of the hash", apply: store("rootHashSig") },
    { long: "verity-data", value: "PATH", help: "Take the hash tree from this file", apply: store("verityData") },
    ...TREE_FLAGS,
  ],
  run: async (given, words, terminal) => {
    const settings = { ...given, discard: given.discard ?? "loop" };
    const { action } = settings;
    if (action === "mount" || action === "umount") return mountOrUnmount(settings, words, terminal, mountImageTree);
    expectWords(words, action ? 2 : 1, action ? 3 : 1, action ? "an image and one or two paths" : "an image");
    await (action ? copy : inspect)(settings, words, terminal);
    return true;
  },
});

async function inspect(settings: DissectSettings, [path = ""]: readonly string[], terminal: Terminal): Promise<void> {
  const report = await call(settings, terminal, describeImage, path, settings);
  if (printJson(() => report, settings, terminal)) return;
  for (const [title, value] of facts(report))
    if (value) terminal.say(`${(title && `${title}:`).padStart(13)} ${value}`);
  terminal.say("");
  await printTable(report.partitions, COLUMNS, { ...settings, noPager: true }, terminal);
}

function facts(report: ImageReport): [string, string | undefined][] {
  return [
    ["Name", report.name],
    ["Size", formatSize(report.size)],
    ["Table", report.partitionTable ? `${report.partitionTable}, sectors of ${report.sectorSize} bytes` : "none"],
    ["Architecture", report.architecture],
    ["Hostname", report.hostname],
    ["Machine ID", report.machineId],
    ...(report.osRelease ?? []).map((line, index): [string, string] => [index === 0 ? "OS release" : "", line]),
  ];
}

async function copy(
  settings: DissectSettings,
  [file = "", ...paths]: readonly string[],
  terminal: Terminal,
): Promise<void> {
  const direction = settings.action === "copy-to" ? "to" : "from";
  const [source = "-", target = "-"] = direction === "to" && paths.length === 1 ? ["-", ...paths] : paths;
  const image = await call(settings, terminal, copyWithImage, file, { direction, source, target }, settings);
  if (settings.dryRun && (settings.json ?? "off") === "off") terminal.say(`# Would copy ${source} to ${target}`);
  if (direction === "to" || target !== "-")
    terminal.report(settings.dryRun, () =>
      printJson(() => ({ image, source, target, changed: true }), settings, terminal),
    );
}
