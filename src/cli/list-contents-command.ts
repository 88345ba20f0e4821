import { shellWord } from "../base/shell-word.ts";
import { formatSize } from "../base/size.ts";
import { listContents } from "../operations/inspect/contents.ts";
import type { ContentNode } from "../operations/types.ts";
import { call } from "./call.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Column } from "./output/table.ts";
import type { Terminal } from "./output/terminal.ts";
import type { TreeRow } from "./output/tree.ts";
import { treeRows } from "./output/tree.ts";
import { printJson, printTable } from "./print.ts";

type Row = TreeRow<ContentNode>;

const COLUMNS: readonly Column<Row>[] = [
  { title: "NAME", cell: ({ prefix, node }) => prefix + node.name },
  { title: "SIZE", cell: ({ node }) => (node.size === undefined ? undefined : formatSize(node.size)), align: "right" },
  { title: "TYPE", cell: ({ node }) => node.type ?? (node.kind === "subvolume" ? node.kind : undefined) },
  { title: "LABEL", cell: ({ node }) => node.label },
  { title: "PICK WITH", cell: ({ node }) => node.flags.map(shellWord).join(" ") },
  { title: "NOTE", cell: ({ node }) => noteOf(node) },
];

export async function listContentsCommand(settings: MountSettings, what: string, terminal: Terminal): Promise<boolean> {
  const root = await call(settings, terminal, listContents, what, settings);
  if (!printJson(() => root, settings, terminal))
    await printTable(
      treeRows([root], ({ children }) => children),
      COLUMNS,
      settings,
      terminal,
    );
  return true;
}

function noteOf({ system, locked, note, mountpoints }: ContentNode): string {
  const mounted = mountpoints.length > 0 && `mounted at ${mountpoints.join(", ")}`;
  return [system, locked && "locked", mounted, note].filter(Boolean).join("; ");
}
