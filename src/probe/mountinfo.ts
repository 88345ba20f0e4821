import { unescapeOctal } from "../base/bytes.ts";
import { StcError } from "../base/error.ts";
import { trace } from "../base/trace.ts";
import { readText } from "./files.ts";

/** A line of mountinfo: see proc_pid_mountinfo(5). */
export interface MountEntry {
  readonly id: number;
  readonly parent: number;
  /** MAJOR:MINOR. On btrfs and FUSE it is not that of the source. */
  readonly devnum: string;
  /** The folder of the file system that is mounted: "/" but for binds and subvolumes. */
  readonly root: string;
  readonly where: string;
  readonly type: string;
  readonly source: string;
  /** The options of the mount, then those of its file system. */
  readonly options: readonly string[];
  /** Whether the file system is read-only as a whole, and not only through this mount. */
  readonly superblockReadOnly: boolean;
  /** Its propagation, such as shared:1 and master:2. */
  readonly propagation: readonly string[];
}

/** Reading the kernel's list touches no file system. */
export function readMountinfo(): MountEntry[] {
  const path = "/proc/self/mountinfo";
  trace("probe", path);
  const text = readText(path);
  if (text === undefined) throw new StcError("failed", `cannot read ${path}`, { remedy: "Mount /proc." });
  return parseMountinfo(text, path);
}

export function parseMountinfo(text: string, file: string): MountEntry[] {
  return text.split("\n").flatMap((line, index) => {
    if (line === "") return [];
    // Single spaces part the fields: the source may be empty, and a path may hold a bare carriage return.
    const fields = line.split(" ");
    const [id, parent, devnum = "", root = "", where = "", mountOptions = ""] = fields;
    const dash = fields.indexOf("-", 6);
    const [type, source = "", superOptions] = dash < 0 ? [] : fields.slice(dash + 1);
    if (type === undefined || superOptions === undefined || !/^\d+:\d+$/.test(devnum)) {
      throw new StcError("failed", `${file}:${index + 1}: not a line of mountinfo`);
    }
    return {
      id: Number(id),
      parent: Number(parent),
      devnum,
      root: unescapeOctal(root),
      where: unescapeOctal(where),
      type: unescapeOctal(type),
      source: unescapeOctal(source),
      options: `${mountOptions},${superOptions}`.split(",").map(unescapeOctal),
      superblockReadOnly: /^ro(,|$)/.test(superOptions),
      propagation: fields.slice(6, dash),
    };
  });
}
