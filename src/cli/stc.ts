import { version } from "../../package.json";
import { StcError } from "../base/error.ts";
import { didYouMean } from "../base/suggest.ts";
import type { Command } from "./command.ts";
import { blame, chain, dot, plot } from "./commands/analyze.ts";
import { checkMounts } from "./commands/check.ts";
import { catConfig, timespan, verify } from "./commands/configuration.ts";
import { dissect } from "./commands/dissect.ts";
import { list, restart, start, stcd, stop } from "./commands/items.ts";
import { bind, mountImage } from "./commands/live-mount.ts";
import { mediaHelper, monitor } from "./commands/media.ts";
import { mountHelper, mstack } from "./commands/mstack.ts";
import { runCommand } from "./commands/run.ts";
import { isActive, isFailed, status } from "./commands/status.ts";
import { storage } from "./commands/storage.ts";
import { automounts, cat, resetFailed } from "./commands/units.ts";
import { main, type Program } from "./main.ts";
import { mountProgram } from "./mount-program.ts";

const mount: Command = {
  summary: "Mount a device, an image or a share, as stc-mount does",
  program: () => mountProgram("stc-mount", {}),
};

const umount: Command = { summary: "Unmount, as stc-umount does", program: () => mountProgram("stc-umount", {}) };

const GROUPS: Readonly<Record<string, Readonly<Record<string, Command>>>> = {
  Everyday: { mount, umount, run: runCommand, status, check: checkMounts, restart, monitor },
  "Items of stc.conf": { start, stop, list },
  Units: {
    "is-active": isActive,
    "is-failed": isFailed,
    "list-automounts": automounts,
    cat,
    "reset-failed": resetFailed,
    bind,
    "mount-image": mountImage,
  },
  "Images and providers": { dissect, mstack, storage },
  Analysis: { blame, "critical-chain": chain, dot, plot },
  Configuration: { verify, "cat-config": catConfig, timespan },
};

const COMMANDS = new Map(Object.values(GROUPS).flatMap((group) => Object.entries(group)));

/** The flags that may stand before the command with their value as a word of its own. */
const TAKES_VALUE = /^(--(config|json|host|machine|lines)|-[Hn])$/;

export function run(name: "stc" | "stcd" | "mount.mstack"): void {
  main(name, { stc: dispatch, stcd: stcd.program(name), "mount.mstack": mountHelper }[name]);
}

const dispatch: Program = async (argv, terminal) => {
  if (argv[0] === "media-helper") return mediaHelper(argv.slice(1), terminal);
  const index = argv.findIndex((word, at) => !word.startsWith("-") && !takesValue(argv[at - 1], word));
  const name = argv[index];
  const command = COMMANDS.get(name ?? "");
  if (command)
    return command.program(`stc ${name}`)(
      argv.filter((_word, at) => at !== index),
      terminal,
    );
  if (argv.includes("--version")) terminal.say(`stc ${version}`);
  else if (name === "help" || argv.includes("--help") || argv.includes("-h")) terminal.print(overview());
  else {
    throw new StcError("invalid-argument", name === undefined ? "no command was given" : `unknown command ${name}`, {
      remedy: didYouMean(name ?? "", COMMANDS.keys(), "stc ") ?? "stc --help lists the commands.",
    });
  }
  return true;
};

/** After dissect and mstack, -M has no value. */
function takesValue(flag = "", word: string): boolean {
  return TAKES_VALUE.test(flag) || (flag === "-M" && word !== "dissect" && word !== "mstack");
}

function overview(): string {
  const width = Math.max(...[...COMMANDS.keys()].map((name) => name.length));
  const groups = Object.entries(GROUPS).map(([title, commands]) => {
    const rows = Object.entries(commands).map(([name, { summary }]) => `  ${name.padEnd(width)}  ${summary}\n`);
    return `${title}:\n${rows.join("")}`;
  });
  const ending = "stc COMMAND --help shows a command's options.\n";
  return ["Usage: stc COMMAND [OPTION...] [ARGUMENT...]\n", ...groups, ending].join("\n");
}
