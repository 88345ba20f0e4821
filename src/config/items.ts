import { resolve } from "node:path";
import { StcError } from "../error.ts";
import { hint } from "../suggest.ts";
import { parseBoolean } from "../unit/boolean.ts";
import { splitOptions } from "../unit/mount-options.ts";
import { parseTimeSpan } from "../unit/time-span.ts";
import { type CrypttabEntry, isMappingName } from "./crypttab.ts";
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
  /** A path or a tag. */
  readonly what: string;
  readonly where: string;
  readonly fsType: string | undefined;
  readonly options: readonly string[];
  readonly automount: boolean | undefined;
  readonly timeoutIdle: string | undefined;
}

export interface LuksItem extends Common {
  readonly type: "Luks";
  readonly uuid: string;
  readonly mappingName: string | undefined;
  readonly passphrase: string | undefined;
  readonly keyFile: string | undefined;
}

export interface RaidItem extends Common {
  readonly type: "Raid";
  /** 32 hex digits. */
  readonly uuid: string | undefined;
  readonly name: string | undefined;
}

export interface VolumeItem extends Common {
  readonly type: "LVMVolume";
  readonly group: string;
  readonly name: string;
}

/** A line of crypttab that was asked for by its name. */
export interface CrypttabItem extends Common {
  readonly type: "crypttab";
  readonly entry: CrypttabEntry;
}

export type Item = FilesystemItem | LuksItem | RaidItem | VolumeItem | CrypttabItem;

type Parse<Value> = (text: string) => Value;

const matching =
  (pattern: RegExp, what: string): Parse<string> =>
  (text) =>
    pattern.test(text) ? text : refuse(`"${text}" is not ${what}`);

const plain: Parse<string> = (text) => text;
const path = matching(/^\//, "an absolute path");
const identifier = matching(/^\w+$/, "a name of letters, digits and _");
const lvmName = matching(/^[\w+.][\w+.-]*$/, "a name that LVM takes");
const mappingName: Parse<string> = (text) => (isMappingName(text) ? text : refuse(`"${text}" cannot name a mapping`));
const hexUuid: Parse<string> = (text) =>
  /^([0-9a-f][:-]?){32}$/i.test(text) ? text.replace(/[:-]/g, "").toLowerCase() : refuse(`"${text}" is not a UUID`);
const timeSpan: Parse<string> = (text) => {
  parseTimeSpan(text);
  return text;
};

/** Hands out the values of one group, and remembers which keys were asked for. An empty value is none. */
class Keys {
  readonly known: string[] = [];

  constructor(
    private readonly group: Group,
    private readonly problems: Problems,
  ) {}

  get<Value>(key: string, parse: Parse<Value>): Value | undefined {
    this.known.push(key);
    const entry = this.group.entries.get(key);
    return entry?.value ? this.problems.check(entry, () => parse(entry.value), `bad ${key}=: `) : undefined;
  }

  /** Notes an error unless between `least` and one of these keys are set. */
  limit(least: 0 | 1, ...keys: string[]): void {
    const count = keys.filter((key) => this.group.entries.get(key)?.value).length;
    if (count >= least && count <= 1) return;
    const choice = keys.length > 1 ? `${least ? "exactly" : "at most"} one of ` : "";
    this.problems.error(this.group, `[${this.group.name}] needs ${choice}${keys.map((key) => `${key}=`).join(", ")}`);
  }

  required(key: string, parse: Parse<string>): string {
    this.limit(1, key);
    return this.get(key, parse) ?? "";
  }
}

const TYPES: Readonly<Record<string, (keys: Keys, common: Common) => Item>> = {
  Filesystem: (keys, common) => {
    keys.limit(1, "FilesystemDevice", "FilesystemLabel", "FilesystemUUID");
    const sources = [
      keys.get("FilesystemDevice", path),
      keys.get("FilesystemLabel", (label) => `LABEL=${label}`),
      keys.get("FilesystemUUID", (uuid) => `UUID=${matching(/^[\w:-]+$/, "a UUID")(uuid)}`),
    ];
    return {
      ...common,
      type: "Filesystem",
      what: sources.find(Boolean) ?? "",
      where: keys.required("FilesystemMountPath", (text) => resolve(path(text))),
      fsType: keys.get("FilesystemType", (text) =>
        text === "auto" ? undefined : matching(/^[\w.+-]+$/, "a type")(text),
      ),
      options: keys.get("FilesystemOptions", splitOptions) ?? [],
      automount: keys.get("FilesystemAutomount", parseBoolean),
      timeoutIdle: keys.get("FilesystemIdleTimeout", timeSpan),
    };
  },
  Luks: (keys, common) => {
    keys.limit(0, "LuksPassphrase", "LuksKeyFile");
    return {
      ...common,
      type: "Luks",
      uuid: keys.required("LuksUUID", (text) => hexUuid(text).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")),
      mappingName: keys.get("LuksMappingName", mappingName),
      passphrase: keys.get("LuksPassphrase", plain),
      keyFile: keys.get("LuksKeyFile", path),
    };
  },
  Raid: (keys, common) => {
    keys.limit(1, "RaidUUID", "RaidName");
    return { ...common, type: "Raid", uuid: keys.get("RaidUUID", hexUuid), name: keys.get("RaidName", plain) };
  },
  LVMVolume: (keys, common) => ({
    ...common,
    type: "LVMVolume",
    group: keys.required("LVMVolumeGroup", lvmName),
    name: keys.required("LVMVolumeName", lvmName),
  }),
};

/** Undefined for a group that is no item. An item with a bad value comes back, and the problem is noted. */
export function parseItem(group: Group, problems: Problems): Item | undefined {
  const [type = "", id = "", ...rest] = group.name.split(/\s+/);
  const parse = Object.hasOwn(TYPES, type) ? TYPES[type] : undefined;
  if (!parse)
    return void problems.warn(
      group,
      `the type ${type} is unknown, so this item is ignored${hint(type, Object.keys(TYPES))}`,
    );
  if (rest.length > 0 || !/^\w+$/.test(id)) {
    return void problems.error(group, `[${group.name}] needs one name of letters, digits and _ after its type`);
  }
  const keys = new Keys(group, problems);
  const item = parse(keys, {
    file: group.file,
    line: group.line,
    id,
    comment: keys.get("Comment", plain),
    depends: keys.get("Depends", (text) => [...new Set(text.match(/[^\s;,]+/g))].map(identifier)) ?? [],
    dependsLine: group.entries.get("Depends")?.line ?? group.line,
    auto: keys.get("Auto", parseBoolean) ?? false,
  });
  for (const [key, entry] of group.entries) {
    if (!keys.known.includes(key)) problems.warn(entry, `a ${type} item has no key ${key}${hint(key, keys.known)}`);
  }
  return item;
}

function refuse(message: string): never {
  throw new StcError(message);
}
