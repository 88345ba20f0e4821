import { existsSync } from "node:fs";
import { listContentsCommand } from "./list-contents-command.ts";
import { listSharesCommand } from "./list-shares-command.ts";
import type { MountSettings } from "./mount-flags.ts";
import type { Terminal } from "./output/terminal.ts";

/** --list with an argument. The name of a device or a file may have a colon too, as an address has. */
export function listOneCommand(settings: MountSettings, name: string, terminal: Terminal): Promise<boolean> {
  const isLocal = /^(\/dev\/|(PART)?(UUID|LABEL)=)/.test(name) || (!name.startsWith("//") && existsSync(name));
  const isAddress = !isLocal && /:|^[/\\]{2}/.test(name);
  return (isAddress ? listSharesCommand : listContentsCommand)(settings, name, terminal);
}
