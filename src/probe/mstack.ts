import { readdirSync, realpathSync } from "node:fs";
import { StcError } from "../base/error.ts";
import { compareVersions } from "../formats/image/version.ts";
import { escapePath, unescapePath } from "../systemd/unit/name.ts";
import { realPath, statPath } from "./files.ts";
import { pickVersion } from "./versioned.ts";

/** One entry of a mount stack, with the keys of systemd-mstack's JSON. */
export interface MstackEntry {
  readonly type: "root" | "layer" | "rw" | "bind" | "robind";
  readonly name: string;
  readonly image: "directory" | "raw" | "block";
  readonly what: string;
  readonly where: string;
  readonly sort: string | undefined;
}

export interface Mstack {
  readonly path: string;
  /** In the order of mounting: layers from the bottom up, and binds by their place. */
  readonly entries: readonly MstackEntry[];
}

/** overlayfs's limit. */
const MAX_ENTRIES = 500;
const ORDER = ["root", "layer", "rw", "bind"];

/** Reads a directory as systemd.mstack(7) defines it. */
export function readMstack(given: string): Mstack {
  const path = realpathSync(pickVersion(given, [".mstack"]));
  const names = readdirSync(path).filter((name) => !name.startsWith("."));
  if (names.length === 0) throw new StcError("invalid-config", "it is empty");
  if (names.length > MAX_ENTRIES) throw new StcError("invalid-config", `it has more than ${MAX_ENTRIES} entries`);
  const rank = ({ type }: MstackEntry): number => ORDER.indexOf(type.replace("robind", "bind"));
  const compare = (a: MstackEntry, b: MstackEntry): number =>
    rank(a) - rank(b) ||
    compareVersions(a.sort ?? "", b.sort ?? "") ||
    (a.where < b.where ? -1 : Number(a.where > b.where));
  const entries = names.map((name) => readEntry(path, name)).sort(compare);
  for (const [index, entry] of entries.entries()) {
    const next = entries[index + 1];
    if (next && compare(entry, next) === 0)
      throw new StcError("invalid-config", `${entry.name} and ${next.name} take the same place`);
  }
  return { path, entries };
}

function readEntry(folder: string, name: string): MstackEntry {
  const [, bareType, kind, id = "", raw] =
    /^(?:(root|rw)|(layer|bind|robind)@(.+?))(\.raw)?(?:\.v)?$/s.exec(name) ?? [];
  const type = (bareType ?? kind) as MstackEntry["type"] | undefined;
  if (type === undefined)
    throw new StcError(
      "invalid-config",
      `its entry ${name} is none of layer@ID, bind@PLACE, robind@PLACE, rw and root`,
    );
  const target = realPath(`${folder}/${name}`);
  // A link may lead to a versioned directory that has another name than the entry.
  const what = target && realPath(pickVersion(target.endsWith(".v") ? target : `${folder}/${name}`, [".raw"]));
  const stats = what === undefined ? undefined : statPath(what);
  if (what === undefined || !stats) throw new StcError("invalid-config", `its entry ${name} is a link to nothing`);
  const image = stats.isDirectory()
    ? "directory"
    : stats.isFile()
      ? "raw"
      : stats.isBlockDevice()
        ? "block"
        : undefined;
  if (image === undefined || (image === "directory") === (raw !== undefined) || (type === "rw" && raw)) {
    throw new StcError(
      "invalid-config",
      `its entry ${name} must be ${raw && type !== "rw" ? "an image" : "a directory"}`,
    );
  }
  const where = type.endsWith("bind") ? unescapePath(id) : "/";
  if (
    type.endsWith("bind") &&
    (where === "/" || where.split("/").includes("..") || unescapePath(escapePath(where)) !== where)
  ) {
    throw new StcError("invalid-config", `its entry ${name} does not name a place below the root`);
  }
  return { type, name, image, what, where, sort: type === "layer" ? id : undefined };
}
