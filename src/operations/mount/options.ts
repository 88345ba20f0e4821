import { StcError } from "../../base/error.ts";
import type { MountOptions } from "../../mounts/plan/request.ts";

/**
 * What a route does with an option. "overrides" is for a line of fstab: the option is honoured by a transient unit in
 * place of the one that systemd has made from the line. "ignored" gets a warning.
 */
type Support = "yes" | "no" | "overrides" | "ignored";

/** A "switch" that is false has not been given, whereas a "boolean" that is false says no. */
export type OptionKind = "string" | "strings" | "switch" | "boolean" | "text or number";

/**
 * The ways to mount that cannot honour everything: as a user through mount(8) or the media helper, by a line of fstab,
 * kept for the boot by --persist, on another machine, without waiting for the job, and for one command by stc run.
 */
const ROUTES = ["asUser", "fromFstab", "atBoot", "remote", "noBlock", "run"] as const;

type Route = (typeof ROUTES)[number];

type Row = readonly [
  flag: string,
  kind: OptionKind,
  ...support: [Support, Support, Support, Support, Support, Support],
];

// biome-ignore format: the columns are aligned
export const OPTIONS: Readonly<Record<Exclude<keyof MountOptions, "what" | "where">, Row>> = {
  //                                                             asUser fromFstab    atBoot remote     noBlock run
  type:                ["--type",               "string",         "no",  "overrides", "yes", "yes",     "yes", "yes"],
  options:             ["--options",            "strings",        "no",  "overrides", "yes", "yes",     "yes", "yes"],
  owner:               ["--owner",              "text or number", "no",  "overrides", "yes", "yes",     "yes", "yes"],
  mapOwner:            ["--map-owner",          "text or number", "no",  "no",        "yes", "no",      "no",  "yes"],
  fsck:                ["--fsck",               "boolean",        "no",  "yes",       "yes", "yes",     "yes", "yes"],
  description:         ["--description",        "string",         "no",  "yes",       "no",  "yes",     "yes", "yes"],
  properties:          ["--property",           "strings",        "no",  "overrides", "no",  "yes",     "yes", "yes"],
  automount:           ["--automount",          "boolean",        "no",  "overrides", "yes", "yes",     "yes", "ignored"],
  timeoutIdle:         ["--timeout-idle-sec",   "text or number", "no",  "overrides", "yes", "yes",     "yes", "ignored"],
  automountProperties: ["--automount-property", "strings",        "no",  "overrides", "no",  "yes",     "yes", "ignored"],
  bindDevice:          ["--bind-device",        "boolean",        "no",  "yes",       "yes", "yes",     "yes", "yes"],
  collect:             ["--collect",            "switch",         "yes", "yes",       "yes", "yes",     "yes", "yes"],
  discover:            ["--discover",           "switch",         "yes", "yes",       "yes", "no",      "yes", "yes"],
  canonicalize:        ["--canonicalize",       "boolean",        "yes", "yes",       "yes", "yes",     "yes", "yes"],
  tmpfs:               ["--tmpfs",              "switch",         "no",  "no",        "yes", "yes",     "yes", "yes"],
  mediaDir:            ["--media-dir",          "string",         "no",  "ignored",   "yes", "ignored", "yes", "ignored"],
  keyFile:             ["--key-file",           "string",         "no",  "ignored",   "yes", "ignored", "yes", "yes"],
  volume:              ["--volume",             "string",         "no",  "ignored",   "yes", "no",      "yes", "yes"],
  partition:           ["--partition",          "text or number", "no",  "ignored",   "yes", "no",      "yes", "yes"],
  degraded:            ["--degraded",           "switch",         "no",  "ignored",   "no",  "ignored", "yes", "yes"],
  members:             ["--member",             "strings",        "no",  "no",        "no",  "no",      "yes", "yes"],
  tree:                ["--tree",               "switch",         "no",  "no",        "no",  "no",      "yes", "yes"],
  readOnly:            ["--read-only",          "switch",         "no",  "no",        "no",  "no",      "yes", "yes"],
  ephemeral:           ["--ephemeral",          "switch",         "no",  "no",        "no",  "no",      "yes", "yes"],
  backingDirs:         ["--backing-dir",        "strings",        "no",  "ignored",   "no",  "ignored", "yes", "yes"],
  persist:             ["--persist",            "switch",         "no",  "no",        "yes", "no",      "no",  "no"],
  replace:             ["--replace",            "switch",         "no",  "yes",       "yes", "no",      "no",  "no"],
  all:                 ["--all",                "switch",         "no",  "yes",       "no",  "no",      "yes", "no"],
  fstab:               ["--fstab",              "string",         "no",  "yes",       "yes", "ignored", "yes", "yes"],
};

/** The mount options that a member of stc-media may add. Each only takes a right away. */
export const RESTRICTIONS: readonly string[] = ["ro", "noexec", "nosuid", "nodev", "nosymfollow"];

/** Each finishes a sentence that starts with a flag. */
const LIMITS: Readonly<Record<"fromFstab" | "remote" | "noBlock" | "run", string>> = {
  fromFstab: "does not work on a line of fstab",
  remote: "works only on this machine",
  noBlock: "must wait for the job, which --no-block does not",
  run: "does not fit a mount that ends with its command",
};

/** The flags that are given, and for which a route has this support. */
export function flagsWith(support: Support, route: Route, options: MountOptions): string[] {
  return Object.entries(OPTIONS).flatMap(([name, [flag, kind, ...columns]]) => {
    const value = options[name as keyof typeof OPTIONS];
    const isGiven = kind === "switch" ? value === true : [value ?? []].flat().length > 0;
    return isGiven && columns[ROUTES.indexOf(route)] === support ? flag : [];
  });
}

/** Beyond what any user may give, a member of stc-media may give a key, and options that only restrict. */
export function flagsClosedToMembers(given: MountOptions): string[] {
  const options = given.options.filter((option) => !RESTRICTIONS.includes(option));
  return flagsWith("no", "asUser", { ...given, options, keyFile: undefined });
}

/** Refuses an option that a route cannot honour. Gives a warning for each one that it ignores. */
export function checkRoute(route: keyof typeof LIMITS, options: MountOptions): string[] {
  const [refused] = flagsWith("no", route, options);
  if (refused) {
    const code = route === "remote" ? "unsupported" : "invalid-argument";
    const remedy = route === "fromFstab" && !options.all ? "Give its device and a mount point." : undefined;
    throw new StcError(code, `${refused} ${LIMITS[route]}`, { remedy });
  }
  return flagsWith("ignored", route, options).map((flag) => `${flag} ${LIMITS[route]}, and is ignored`);
}
