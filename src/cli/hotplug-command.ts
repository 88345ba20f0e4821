import { StcError } from "../base/error.ts";
import { call } from "./call.ts";
import type { CommonSettings } from "./common-flags.ts";
import type { Terminal } from "./output/terminal.ts";
import { reportOutcomes } from "./report.ts";

export async function hotplugCommand(
  settings: CommonSettings,
  words: readonly string[],
  terminal: Terminal,
): Promise<boolean> {
  const [device] = words;
  if (!device || words.length > 1) throw new StcError("invalid-argument", "--hotplug takes one device");
  const { DEVPATH, ACTION } = process.env;
  const event = { blocksUdev: DEVPATH !== undefined, isChange: ACTION === "change" };
  const { hotplug } = await import("../operations/on-demand-verbs.ts");
  return reportOutcomes(
    await call({ ...settings, noAskPassword: true }, terminal, hotplug, device, event),
    settings,
    terminal,
  );
}
