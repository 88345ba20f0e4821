import { type Flag, oneOf } from "./flags.ts";
import type { JsonMode } from "./output/json.ts";

/** What every command can be told. */
export interface CommonSettings {
  help?: boolean;
  version?: boolean;
  quiet?: boolean;
  verbose?: boolean;
  json?: JsonMode;
  dryRun?: boolean;
  noBlock?: boolean;
  noAskPassword?: boolean;
  noPager?: boolean;
  noLegend?: boolean;
  full?: boolean;
  user?: boolean;
  host?: string;
  machine?: string;
}

type Switch<Settings> = { [Key in keyof Settings]-?: boolean extends Settings[Key] ? Key : never }[keyof Settings];

/** The action of a flag that only turns something on. */
export function turnOn<Settings>(key: Switch<Settings>): (settings: Settings) => void {
  return (settings) => Object.assign(settings as object, { [key]: true });
}

/** The action of a flag that stores its value, after an optional conversion. */
export function store<Settings, Key extends keyof Settings = keyof Settings>(
  key: Key,
  convert: (value: string) => Settings[Key] | string = (value) => value,
): (settings: Settings, value: string) => void {
  return (settings, value) => Object.assign(settings as object, { [key]: convert(value) });
}

type Common = Flag<CommonSettings>;

export const SCOPE_FLAGS: readonly Common[] = [
  { long: "system", help: "Talk to the system manager (the default)", apply: store("user", () => false) },
  { long: "user", help: "Talk to your user manager", apply: turnOn("user") },
];

const REMOTE_FLAGS: readonly Common[] = [
  { long: "host", short: "H", value: "[USER@]HOST", help: "Work on another machine, over ssh", apply: store("host") },
  { long: "machine", short: "M", value: "CONTAINER", help: "Work in a local container", apply: store("machine") },
];

export const NO_BLOCK_FLAG: Common = {
  long: "no-block",
  help: "Queue the job, and do not wait for it",
  apply: turnOn("noBlock"),
};

/** For the commands of stc that need nothing but the manager. They got the last two after the first release. */
export const ANY_MANAGER_FLAGS: readonly Common[] = [
  ...SCOPE_FLAGS,
  ...REMOTE_FLAGS.map((flag) => ({ ...flag, release: 2 as const })),
];

export const MANAGER_FLAGS: readonly Common[] = [...SCOPE_FLAGS, ...REMOTE_FLAGS, NO_BLOCK_FLAG];

export const KEY_FLAG: Flag<{ keyFile?: string | undefined }> = {
  long: "key-file",
  value: "PATH",
  ours: true,
  help: "Read the key or password from PATH, or - for stdin",
  apply: store("keyFile"),
};

export const LAYER_FLAGS: readonly Flag<{ keyFile?: string | undefined; degraded?: boolean | undefined }>[] = [
  KEY_FLAG,
  { long: "degraded", ours: true, help: "Go on although a disk is missing", apply: turnOn("degraded") },
];

export const TABLE_FLAGS: readonly Common[] = [
  { long: "full", short: "l", help: "Do not fit tables to the terminal", apply: turnOn("full") },
  { long: "no-legend", help: "Leave out the headings of tables", apply: turnOn("noLegend") },
  { long: "no-pager", help: "Do not use a pager", apply: turnOn("noPager") },
];

export const GENERAL_FLAGS: readonly Common[] = [
  { long: "dry-run", ours: true, help: "Show what would be done, and change nothing", apply: turnOn("dryRun") },
  { long: "no-ask-password", help: "Never prompt", apply: turnOn("noAskPassword") },
  {
    long: "json",
    value: "MODE",
    help: "Print JSON: short, pretty or off",
    apply: store("json", (value) => oneOf(value, ["short", "pretty", "off"])),
  },
  { long: "quiet", short: "q", help: "Print only warnings and errors", apply: turnOn("quiet") },
  { long: "verbose", short: "v", release: 4, help: "Name each step", apply: turnOn("verbose") },
  { long: "help", short: "h", help: "Show this help", apply: turnOn("help") },
  { long: "version", help: "Show the version", apply: turnOn("version") },
];
