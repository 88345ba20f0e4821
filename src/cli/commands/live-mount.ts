import { resolve } from "node:path";
import { inContext, StcError } from "../../error.ts";
import type { Terminal } from "../../output/terminal.ts";
import { isUnitName } from "../../unit/name.ts";
import { command } from "../command.ts";
import { type CommonSettings, SCOPE_FLAGS, turnOn } from "../common-flags.ts";
import type { Flag } from "../flags.ts";
import { printJson } from "../print.ts";
import { withSession } from "../session.ts";

interface LiveSettings extends CommonSettings {
  mkdir?: boolean;
  readOnly?: boolean;
}

const LIVE_FLAGS: readonly Flag<LiveSettings>[] = [
  { long: "mkdir", help: "Make the mount point if it is missing", apply: turnOn("mkdir") },
  { long: "read-only", help: "Mount it read-only", apply: turnOn("readOnly") },
  ...SCOPE_FLAGS,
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
  const [name = "", source = "", target] = words;
  const [unit, what] = [isUnitName(name) ? name : `${name}.service`, resolve(source)];
  const where = target ?? what;
  const { readOnly = false, mkdir = false, dryRun, quiet } = settings;
  try {
    if (!isUnitName(unit)) throw new StcError("that is not the name of a unit");
    if (!where.startsWith("/")) throw new StcError("the path inside the service must be absolute");
    const mount = { unit, what, where, readOnly, mkdir };
    if (!dryRun) await withSession(settings, terminal, ({ manager }) => manager.mountIntoUnit(mount, imageOptions));
  } catch (error) {
    throw inContext(`cannot mount ${source} in ${name}`, error);
  }
  const result = { what, where, type: imageOptions ? "image" : "bind", units: [unit], changed: true };
  if (!printJson(() => result, settings, terminal) && !quiet)
    terminal.say(`${dryRun ? "# Would mount" : "Mounted"} ${what} at ${where} in ${unit}`);
  return true;
}
