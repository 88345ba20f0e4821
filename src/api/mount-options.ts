import { StcError } from "../base/error.ts";
import type { MountOptions as Options } from "../mounts/plan/request.ts";
import { OPTIONS } from "../operations/mount/options.ts";
import { splitOptions } from "../systemd/unit/mount-options.ts";
import type { Shape } from "./arguments.ts";
import { checkNames, checkOptions } from "./arguments.ts";
import type { CallOptions, MountOptions } from "./connection.ts";

/** The library takes each option by its name in the table, and by its flag in camel case. */
const NAMES = Object.entries(OPTIONS).flatMap(([key, [flag, kind]]) => {
  const camelCase = flag.slice(2).replace(/-(.)/g, (_dash, letter: string) => letter.toUpperCase());
  return [...new Set([key, camelCase])].map((name) => ({ name, key, kind }));
});

/** Checks the options of the library's mount(), and gives them as the command's flags would. */
export function readMountOptions(given: MountOptions, call: Shape<CallOptions>): Options {
  const kinds = Object.fromEntries(NAMES.map(({ name, kind }) => [name, kind]));
  const { what, where } = checkOptions(given, {
    ...call,
    ...kinds,
    what: "string",
    where: "string",
  } as Shape<MountOptions>);
  const read: Record<string, unknown> = {};
  for (const { name, key, kind } of NAMES) {
    const value = given[name as keyof MountOptions];
    if (value === undefined) continue;
    if (key in read) throw new StcError("invalid-argument", `${name} and ${key} are one option: give one of them`);
    read[key] = kind === "strings" ? [value].flat() : typeof value === "number" ? `${value}` : value;
  }
  const { type, options = [] } = read as Partial<Options>;
  if (!given.all && !given.tmpfs) checkNames(what ?? "", "the source");
  return { ...read, what, where, type: type === "auto" ? undefined : type, options: options.flatMap(splitOptions) };
}
