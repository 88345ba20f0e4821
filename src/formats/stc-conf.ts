import { existsSync, readdirSync, statSync } from "node:fs";
import { errnoName, hasCode, StcError, withPrefix } from "../base/error.ts";
import { closest } from "../base/suggest.ts";
import { DependencyGraph } from "./item-graph.ts";
import { type ConfigItem, type ItemType, parseItem } from "./items.ts";
import { parseKeyFile } from "./key-file.ts";
import { isMediaGroup, type MediaSection, parseMediaSections } from "./media-policy.ts";
import { Problems, readTextFile } from "./text-file.ts";

const STC_CONF = "/etc/stc.conf";
const MAX_ITEMS = 100_000;

export interface ConfigFile {
  readonly path: string;
  readonly text: string;
  readonly worldReadable: boolean;
}

/** /etc/stc.conf and then /etc/stc.conf.d/*.conf in C order, or the one file that was chosen. */
export function readConfigFiles(chosen: string | undefined, warn: (text: string) => void): ConfigFile[] {
  if (chosen !== undefined && !existsSync(chosen))
    throw new StcError("not-found", `cannot read ${chosen}: there is no such file`);
  return (chosen === undefined ? [STC_CONF, ...dropIns(`${STC_CONF}.d`)] : [chosen]).flatMap((path) => {
    try {
      const text = readTextFile(path);
      return text === undefined ? [] : [{ path, text, worldReadable: (statSync(path).mode & 0o004) !== 0 }];
    } catch (error) {
      // A file with a passphrase is rightly closed to users, who may still list the rest.
      if (chosen !== undefined || !hasCode(error, "permission-denied")) throw error;
      warn(`${error.message}, so its items are left out`);
      return [];
    }
  });
}

export function parseConfig<Parsed extends object>(
  files: readonly ConfigFile[],
  types: readonly ItemType<Parsed>[],
  problems: Problems,
): DependencyGraph<ConfigItem<Parsed>> {
  const items = new Map<string, ConfigItem<Parsed>>();
  for (const { path, text, worldReadable } of files) {
    const groups = parseKeyFile(text, path, problems);
    if (items.size + groups.length > MAX_ITEMS)
      throw new StcError("invalid-config", `${path}: there are more than ${MAX_ITEMS} items`);
    for (const group of groups.filter((one) => !isMediaGroup(one))) {
      const item = parseItem(group, types, problems);
      if (item) items.set(item.id, item);
      const secret = types.map(({ secretKey = "" }) => group.entries.get(secretKey)).find(Boolean);
      if (secret?.value && worldReadable)
        problems.warn(secret, `every user can read this passphrase; run: chmod 600 ${path}`);
    }
  }
  return new DependencyGraph(items, problems);
}

/** The policy for removable media. Its mistakes are kept apart from those of the items, and stop none of them. */
export function parseMediaConfig(files: readonly ConfigFile[], problems: Problems): MediaSection[] {
  return files.flatMap(({ path, text }) => {
    const syntax = new Problems();
    return parseMediaSections(parseKeyFile(text, path, syntax), syntax.all, problems);
  });
}

/** Also hides one that is commented out or whose key is mistyped, and any line that cannot be read at all. */
export function hidePassphrases(text: string, secretKeys: readonly string[]): string {
  const lines = text
    .replace(/^\ufeff/, "")
    .split(/\r*\n|\r/)
    .map((line) => {
      const [, start, key = ""] = /^([\s#;]*([\w-]+)(?:\[.*?\])?\s*=)/.exec(line) ?? [];
      if (start !== undefined) return /pass/i.test(key) || closest(key, secretKeys) ? `${start}(hidden)` : line;
      return /^\s*(#|\[.*\]\s*$|$)/.test(line) &&
        !secretKeys.some((name) => line.toLowerCase().includes(name.slice(0, 8).toLowerCase()))
        ? line
        : "(hidden)";
    });
  return lines.join("\n");
}

function dropIns(folder: string): string[] {
  try {
    return readdirSync(folder)
      .filter((name) => name.endsWith(".conf") && !name.startsWith("."))
      .sort((one, other) => Buffer.compare(Buffer.from(one), Buffer.from(other)))
      .map((name) => `${folder}/${name}`);
  } catch (error) {
    if (errnoName(error) === "ENOENT") return [];
    throw withPrefix(`cannot read ${folder}`, error);
  }
}
