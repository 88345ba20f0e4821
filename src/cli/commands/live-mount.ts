import { mountIntoService } from "../../operations/mount/into-service.ts";
import { call } from "../call.ts";
import { command } from "../command.ts";
import { ANY_MANAGER_FLAGS, type CommonSettings, turnOn } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import type { Terminal } from "../output/terminal.ts";
import { printJson } from "../print.ts";

interface LiveSettings extends CommonSettings {
  mkdir?: boolean;
  readOnly?: boolean;
}

const LIVE_FLAGS: readonly Flag<LiveSettings>[] = [
  { long: "mkdir", help: "Make the mount point if it is missing", apply: turnOn("mkdir") },
  { long: "read-only", help: "Mount it read-only", apply: turnOn("readOnly") },
  ...ANY_MANAGER_FLAGS,
];

export const bind = command<LiveSettings>({
  usage: "UNIT PATH [PATH]",
  summary: "Bind a file or directory into a running service",
  words: [2, 3],
  flags: LIVE_FLAGS,
  run: (settings, words, terminal) => mountInto(settings, words, terminal, undefined),
});

export const mountImage = command<LiveSettings>({
  usage: "UNIT IMAGE [PATH [PARTITION:OPTIONS]]",
  summary: "Mount an image into a running service",
  words: [2, 4],
  flags: LIVE_FLAGS,
  run: (settings, words, terminal) => {
    const [, partition = "root", options] = /^(?:([a-z-]+):)?(.*)$/s.exec(words[3] ?? "") ?? [];
    return mountInto(settings, words, terminal, options ? [[partition, options]] : []);
  },
});

async function mountInto(
  settings: LiveSettings,
  words: readonly string[],
  terminal: Terminal,
  imageOptions: [string, string][] | undefined,
): Promise<boolean> {
  const [service = "", source = "", target] = words;
  const { readOnly, mkdir, dryRun, quiet } = settings;
  const request = { service, source, target, readOnly, mkdir, imageOptions };
  const { unit, what, where } = await call(settings, terminal, mountIntoService, request);
  const result = { what, where, type: imageOptions ? "image" : "bind", units: [unit], changed: true };
  terminal.report(dryRun, () => {
    if (!printJson(() => result, settings, terminal) && !quiet)
      terminal.say(`${dryRun ? "# Would mount" : "Mounted"} ${what} at ${where} in ${unit}`);
  });
  return true;
}
