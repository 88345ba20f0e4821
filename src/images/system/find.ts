import { lstatSync } from "node:fs";
import { resolve } from "node:path";
import { StcError } from "../../base/error.ts";
import type { CrypttabEntry } from "../../formats/crypttab.ts";
import { CRYPTTAB, parseCrypttab } from "../../formats/crypttab.ts";
import type { FstabEntry } from "../../formats/fstab.ts";
import { FSTAB, parseFstab } from "../../formats/fstab.ts";
import type { Signature } from "../../formats/signature.ts";
import { Problems, readTextFile } from "../../formats/text-file.ts";
import type { PrivateDirectory } from "../../jobs/private-directory.ts";
import { readMounts } from "../../jobs/read-mounts.ts";
import type { Opened } from "../../layers/opened.ts";
import type { MountRequest } from "../../mounts/plan/request.ts";
import { attempt, listFolder, statPath } from "../../probe/files.ts";
import { resolveInside } from "../../probe/inside.ts";
import type { StackBuilder } from "../../stack/builder.ts";
import { withPrivateDirectory } from "../../stack/private-directory.ts";
import { noReplayOptions } from "../../systemd/unit/file-systems.ts";
import { lastValue } from "../../systemd/unit/mount-options.ts";
import type { GivenDisks, Part } from "../given-disks.ts";
import { parseOsRelease } from "../inspect.ts";
/** An installed system, by what its root file system says. */
export interface System {
  readonly root: Part;
  /** Its btrfs subvolume, as a path from the top level. */
  readonly subvolume: string | undefined;
  readonly name: string;
  readonly fstab: readonly FstabEntry[];
  readonly crypttab: readonly CrypttabEntry[];
}

/** No Linux is installed on these. */
const WITHOUT_SYSTEM = /^(vfat|exfat|ntfs|udf|hfs|hfsplus|apfs)$/;
/** The inode number of the root of each btrfs subvolume. */
const SUBVOLUME_INODE = 256;
const MAX_LINES = 500;

/**
 * Mounts each of these file systems where only root can reach it, and gives the systems that they hold. `subvolumes`
 * gets those that each btrfs has near its top.
 */
export function findSystems(
  outer: StackBuilder,
  disks: GivenDisks,
  parts: readonly Part[],
  request: MountRequest,
  subvolumes = new Map<Part, string[]>(),
): Promise<System[]> {
  return withPrivateDirectory(outer.context, request.what, async (builder, space) => {
    builder.members = disks;
    const systems: System[] = [];
    let count = 0;
    for (const part of parts.filter(({ signature }) => mayHoldSystem(signature))) {
      // A part that has been used meanwhile is a further disk of a btrfs.
      if (disks.isUsed(part)) continue;
      const look: Look = async (options) =>
        mountToRead(builder, await part.open(), { ...trialRequest(request, space, `${count++}`), options });
      try {
        systems.push(
          ...(part.signature.type === "btrfs"
            ? await systemsInBtrfs(part, look, subvolumes)
            : systemIn(part, (await look([])).folder)),
        );
      } catch (error) {
        if (!(error instanceof StcError) || error.code === "interrupted") throw error;
        disks.failures.set(part, error);
      }
    }
    return systems;
  });
}

export function mayHoldSystem({ usage, type = "" }: Signature): boolean {
  return usage === "filesystem" && !WITHOUT_SYSTEM.test(type);
}

/** Gives a folder in which a file system can be read, and the subvolume that it shows. */
type Look = (options: readonly string[]) => Promise<{ folder: string; subvolume: string }>;

function trialRequest(
  { what, degraded }: MountRequest,
  space: PrivateDirectory,
  name: string,
): MountRequest & { where: string } {
  return {
    what,
    where: `${space.folder}/${name}`,
    options: [],
    degraded,
    fsck: false,
    automount: false,
    properties: space.properties,
  };
}

async function mountToRead(
  builder: StackBuilder,
  opened: Opened,
  request: MountRequest & { where: string },
): ReturnType<Look> {
  const { signature, throwAway } = opened.source;
  const mounts = readMounts(builder.context).ofSource(opened.source);
  // Most file systems that are mounted for writing cannot also be mounted read-only.
  const whole = mounts.find(({ entry, hiddenBy }) => entry?.root === "/" && hiddenBy === undefined);
  if (whole && signature?.type !== "btrfs") return { folder: whole.where, subvolume: "/" };
  const mayReplay = throwAway || mounts.some(({ entry }) => entry);
  const noReplay = mayReplay
    ? []
    : /^ext[34]$/.test(signature?.type ?? "")
      ? ["noload"]
      : noReplayOptions(signature?.type);
  const options = ["ro", "nosuid", "nodev", "noexec", ...noReplay, ...request.options];
  await builder.mount({ ...request, options }, opened);
  const [entry] = readMounts(builder.context).table.mountedAt(request.where);
  return { folder: request.where, subvolume: entry?.root ?? "/" };
}

async function systemsInBtrfs(part: Part, look: Look, seen: Map<Part, string[]>): Promise<System[]> {
  const usual = await look([]);
  const top = usual.subvolume === "/" ? usual : await look(["subvolid=5"]);
  const subvolumes = new Set([usual.subvolume, ...subvolumesIn(top.folder, "", 2)]);
  seen.set(part, [...subvolumes].filter((path) => path !== "/").sort());
  const found = [...subvolumes].flatMap((subvolume) => systemIn(part, resolve(top.folder + subvolume), subvolume));
  return withoutSnapshots(found, usual.subvolume);
}

/** Installers put a root at most two levels below the top. What lies inside a system is its own business. */
function subvolumesIn(top: string, path: string, depth: number): string[] {
  if (depth === 0 || (path !== "" && statPath(`${top}${path}/etc`))) return [];
  return listFolder(top + path).flatMap((name) => {
    const stats = attempt(() => lstatSync(`${top}${path}/${name}`));
    if (!stats?.isDirectory()) return [];
    return stats.ino === SUBVOLUME_INODE ? [`${path}/${name}`, ...subvolumesIn(top, `${path}/${name}`, depth - 1)] : [];
  });
}

/** A btrfs snapshot of a root has that root's fstab, whose line for "/" names another subvolume than the snapshot. */
export function withoutSnapshots<Found extends Pick<System, "subvolume" | "fstab">>(
  found: readonly Found[],
  usual: string,
): Found[] {
  const isItsOwn = ({ subvolume, fstab }: Found): boolean => {
    const named = lastValue(fstab.find(({ where }) => where === "/")?.options ?? [], "subvol");
    return subvolume === (named === undefined ? usual : resolve("/", named));
  };
  return found.some(isItsOwn) ? found.filter(isItsOwn) : [...found];
}

function systemIn(root: Part, folder: string, subvolume?: string): System[] {
  return readSystem(folder).map((system) => ({ ...system, root, subvolume }));
}

/** The system whose root directory this is, if it is one. */
export function readSystem(folder: string): Pick<System, "name" | "fstab" | "crypttab">[] {
  const read = (path: string): string | undefined => {
    const file = resolveInside(folder, path);
    return statPath(file)?.isFile() ? readTextFile(file) : undefined;
  };
  const [table, release] = [read(FSTAB), read("/etc/os-release")];
  // A folder with a copy of /etc has no programs.
  const hasPrograms = ["/usr", "/bin"].some((path) => statPath(resolveInside(folder, path))?.isDirectory());
  if ((table ?? release) === undefined || !hasPrograms) return [];
  const fstab = parseFstab(table ?? "", FSTAB, new Problems());
  const crypttab = parseCrypttab(read(CRYPTTAB) ?? "", CRYPTTAB, new Problems());
  if (fstab.length + crypttab.length > MAX_LINES)
    throw new StcError("not-mountable", `its fstab and crypttab have more than ${MAX_LINES} lines`);
  const field = (name: string): string | undefined =>
    parseOsRelease(release ?? "")
      .find((line) => line.startsWith(`${name}=`))
      ?.slice(name.length + 1);
  return [{ name: field("PRETTY_NAME") ?? field("ID") ?? "Linux", fstab, crypttab }];
}
