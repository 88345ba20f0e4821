import { resolve } from "node:path";
import { hint } from "../base/suggest.ts";
import { parseBoolean } from "../systemd/unit/boolean.ts";
import { splitOptions } from "../systemd/unit/mount-options.ts";
import { absolute, asText, ItemKeys, identifier, matching, timeSpanText } from "./item-keys.ts";
import type { Group } from "./key-file.ts";
import type { Origin, Problems } from "./text-file.ts";

interface Common extends Origin {
  readonly id: string;
  readonly comment: string | undefined;
  readonly depends: readonly string[];
  readonly dependsLine: number;
  readonly auto: boolean;
}

export interface FilesystemItem extends Common {
  readonly type: "Filesystem";
  readonly layer?: undefined;
  /** A path or a tag. */
  readonly what: string;
  readonly where: string;
  readonly fsType: string | undefined;
  readonly options: readonly string[];
  readonly automount: boolean | undefined;
  readonly timeoutIdle: string | undefined;
}

/** An item of any other type. What its keys mean is known to its layer alone. */
export interface OtherItem<Parsed extends object> extends Common {
  readonly type: string;
  readonly layer: Parsed;
}

export type ConfigItem<Parsed extends object> = FilesystemItem | OtherItem<Parsed>;

/** A type of item beside Filesystem. */
export interface ItemType<Parsed> {
  /** The first word in its brackets. */
  readonly section: string;
  /** A key whose value other users must not see. */
  readonly secretKey?: string;
  parse(keys: ItemKeys): Parsed;
}

/** Undefined for a group that is no item. An item with a bad value comes back, and the problem is noted. */
export function parseItem<Parsed extends object>(
  group: Group,
  types: readonly ItemType<Parsed>[],
  problems: Problems,
): ConfigItem<Parsed> | undefined {
  const [type = "", id = "", ...rest] = group.name.split(/\s+/);
  const other = types.find(({ section }) => section === type);
  if (!other && type !== "Filesystem") {
    const guess = hint(type, ["Filesystem", "Media", ...types.map(({ section }) => section)]);
    return void problems.warn(group, `the type ${type} is unknown, so this item is ignored${guess}`);
  }
  if (rest.length > 0 || !/^\w+$/.test(id)) {
    return void problems.error(group, `[${group.name}] needs one name of letters, digits and _ after its type`);
  }
  const keys = new ItemKeys(group, problems);
  const common = {
    file: group.file,
    line: group.line,
    id,
    comment: keys.get("Comment", asText),
    depends: keys.get("Depends", (text) => [...new Set(text.match(/[^\s;,]+/g))].map(identifier)) ?? [],
    dependsLine: group.entries.get("Depends")?.line ?? group.line,
    auto: keys.get("Auto", parseBoolean) ?? false,
  };
  const item = other ? { ...common, type, layer: other.parse(keys) } : parseFilesystem(keys, common);
  for (const [key, entry] of group.entries) {
    if (!keys.known.includes(key)) problems.warn(entry, `a ${type} item has no key ${key}${hint(key, keys.known)}`);
  }
  return item;
}

function parseFilesystem(keys: ItemKeys, common: Common): FilesystemItem {
  keys.limit(1, "FilesystemDevice", "FilesystemLabel", "FilesystemUUID");
  const sources = [
    keys.get("FilesystemDevice", absolute),
    keys.get("FilesystemLabel", (label) => `LABEL=${label}`),
    keys.get("FilesystemUUID", (uuid) => `UUID=${matching(/^[\w:-]+$/, "a UUID")(uuid)}`),
  ];
  return {
    ...common,
    type: "Filesystem",
    what: sources.find(Boolean) ?? "",
    where: keys.required("FilesystemMountPath", (text) => resolve(absolute(text))),
    fsType: keys.get("FilesystemType", (text) =>
      text === "auto" ? undefined : matching(/^[\w.+-]+$/, "a type")(text),
    ),
    options: keys.get("FilesystemOptions", splitOptions) ?? [],
    automount: keys.get("FilesystemAutomount", parseBoolean),
    timeoutIdle: keys.get("FilesystemIdleTimeout", timeSpanText),
  };
}
