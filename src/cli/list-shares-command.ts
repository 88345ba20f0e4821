import type { ListedShare } from "../operations/results.ts";
import { listShares } from "../operations/shares/list.ts";
import { call } from "./call.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Column } from "./output/table.ts";
import type { Terminal } from "./output/terminal.ts";
import { printJson, printTable } from "./print.ts";

const COLUMNS: readonly Column<ListedShare>[] = [
  { title: "ADDRESS", cell: (share) => share.address },
  { title: "NAME", cell: (share) => share.name, dropOrder: 2 },
  { title: "COMMENT", cell: (share) => share.comment, dropOrder: 1 },
  { title: "MOUNTPOINTS", cell: (share) => share.mountpoints.join(",") },
];

export async function listSharesCommand(
  settings: MountSettings,
  address: string,
  terminal: Terminal,
): Promise<boolean> {
  const shares = await call(settings, terminal, listShares, address, settings.keyFile);
  if (!printJson(() => shares, settings, terminal)) await printTable(shares, COLUMNS, settings, terminal);
  return true;
}
