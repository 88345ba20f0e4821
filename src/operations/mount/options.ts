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
 * kept for the boot by --persist, on another machine, and without waiting for the job.
 */
const ROUTES = ["asUser", "fromFstab", "atBoot", "remote", "noBlock"] as const;

type Route = (typeof ROUTES)[number];

type Row = readonly [flag: string, kind: OptionKind, ...support: [Support, Support, Support, Support, Support]];

// biome-ignore format: the columns are aligned
export const OPTIONS: Readonly<Record<Exclude<keyof MountOptions, "what" | "where">, Row>> = {
  //                                                             asUser fromFstab    atBoot remote     noBlock
  type:                ["--type",               "string",         "no",  "overrides", "yes", "yes",     "yes"],
  options:             ["--options",            "strings",        "no",  "overrides", "yes", "yes",     "yes"],
  owner:               ["--owner",              "text or number", "no",  "overrides", "yes", "yes",     "yes"],
  fsck:                ["--fsck",               "boolean",        "no",  "yes",       "yes", "yes",     "yes"],
  description:         ["--description",        "string",         "no",  "yes",       "no",  "yes",     "yes"],
  properties:          ["--property",           "strings",        "no",  "overrides", "no",  "yes",     "yes"],
  automount:           ["--automount",          "boolean",        "no",  "overrides", "yes", "yes",     "yes"],
  timeoutIdle:         ["--timeout-idle-sec",   "text or number", "no",  "overrides", "yes", "yes",     "yes"],
  automountProperties: ["--automount-property", "strings",        "no",  "overrides", "no",  "yes",     "yes"],
  bindDevice:          ["--bind-device",        "boolean",        "no",  "yes",       "yes", "yes",     "yes"],
  collect:             ["--collect",            "switch",         "yes", "yes",       "yes", "yes",     "yes"],
  discover:            ["--discover",           "switch",         "yes", "yes",       "yes", "no",      "yes"],
  canonicalize:        ["--canonicalize",       "boolean",        "yes", "yes",       "yes", "yes",     "yes"],
  tmpfs:               ["--tmpfs",              "switch",         "no",  "no",        "yes", "yes",     "yes"],
  mediaDir:            ["--media-dir",          "string",         "no",  "ignored",   "yes", "ignored", "yes"],
  keyFile:             ["--key-file",           "string",         "no",  "ignored",   "yes", "ignored", "yes"],
  volume:              ["--volume",             "string",         "no",  "ignored",   "yes", "no",      "yes"],
  partition:           ["--partition",          "text or number", "no",  "ignored",   "yes", "no",      "yes"],
  degraded:            ["--degraded",           "switch",         "no",  "ignored",   "no",  "ignored", "yes"],
  members:             ["--member",             "strings",        "no",  "no",        "no",  "no",      "yes"],
  tree:                ["--tree",               "switch",         "no",  "no",        "no",  "no",      "yes"],
  readOnly:            ["--read-only",          "switch",         "no",  "no",        "no",  "no",      "yes"],
  ephemeral:           ["--ephemeral",          "switch",         "no",  "no",        "no",  "no",      "yes"],
  backingDirs:         ["--backing-dir",        "strings",        "no",  "ignored",   "no",  "ignored", "yes"],
  persist:             ["--persist",            "switch",         "no",  "no",        "yes", "no",      "no"],
  replace:             ["--replace",            "switch",         "no",  "yes",       "yes", "no",      "no"],
  all:                 ["--all",                "switch",         "no",  "yes",       "no",  "no",      "yes"],
  fstab:               ["--fstab",              "string",         "no",  "yes",       "yes", "ignored", "yes"],
};

/** Each finishes a sentence that starts with a flag. */
const LIMITS: Readonly<Record<"fromFstab" | "remote" | "noBlock", string>> = {
  fromFstab: "does not work on a line of fstab",
  remote: "works only on this machine",
  noBlock: "must wait for the job, which --no-block does not",
};

/** The flags that are given, and for which a route has this support. */
export function flagsWith(support: Support, route: Route, options: MountOptions): string[] {
  return Object.entries(OPTIONS).flatMap(([name, [flag, kind, ...columns]]) => {
    const value = options[name as keyof typeof OPTIONS];
    const isGiven = kind === "switch" ? value === true : [value ?? []].flat().length > 0;
    return isGiven && columns[ROUTES.indexOf(route)] === support ? flag : [];
  });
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
