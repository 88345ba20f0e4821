import { findOption, ID_MAP_OPTION, lastValue, optionName, optionValue } from "./mount-options.ts";

// Compares the options that were asked for with those that mountinfo shows, which the kernel respells and thins out.

/** The flags of one mount, each with the options that set it and the one that clears it. See mount(8). */
const FLAGS: Readonly<Record<string, { readonly setBy: readonly string[]; readonly clearedBy: string }>> = {
  ro: { setBy: ["ro"], clearedBy: "rw" },
  nosuid: { setBy: ["nosuid", "user", "users", "owner", "group"], clearedBy: "suid" },
  nodev: { setBy: ["nodev", "user", "users", "owner", "group"], clearedBy: "dev" },
  noexec: { setBy: ["noexec", "user", "users"], clearedBy: "exec" },
  nosymfollow: { setBy: ["nosymfollow"], clearedBy: "symfollow" },
};

const ATIME = /^(no)?(dir|rel|strict)?atime$/;
const PAGE_BYTES = 65_536;

/** The types that show their owner and masks, and leave out uid=0 and gid=0. */
const OWNER_TYPES = /^(vfat|msdos|exfat|ntfs3|tmpfs)$/;

/** Whether an option concerns one mount, and not the file system with all its mounts. */
export function isMountFlag(option: string): boolean {
  return (
    ATIME.test(option) || Object.entries(FLAGS).some(([flag, { clearedBy }]) => [flag, clearedBy].includes(option))
  );
}

/**
 * Whether the kernel has one of the options in `all`. Undefined if mountinfo does not tell. An option that a later one
 * overrides counts as had.
 */
export function kernelHas(
  option: string,
  all: readonly string[],
  { type, options: shown }: { readonly type: string; readonly options: readonly string[] },
): boolean | undefined {
  const flags = Object.entries(FLAGS).filter(([, { setBy, clearedBy }]) => [...setBy, clearedBy].includes(option));
  if (flags.length > 0) {
    return flags.every(([flag, { setBy, clearedBy }]) => {
      const last = all.findLast((other) => other === clearedBy || setBy.includes(other));
      return last !== option || shown.includes(flag) === (option !== clearedBy);
    });
  }
  const [name, value] = [optionName(option), optionValue(option)];
  if (name === ID_MAP_OPTION) return shown.includes("idmapped");
  if (
    shown.includes(asShown(option)) ||
    shown.includes(option) ||
    (value !== undefined && findOption(all, name) !== option)
  )
    return true;
  // FUSE helpers keep the atime options to themselves.
  if (option === "noatime" && !type.startsWith("fuse") && all.filter((one) => ATIME.test(one)).length === 1)
    return false;
  if (option === "atime") return shown.includes("noatime") ? undefined : true;
  if (value === undefined || !OWNER_TYPES.test(type)) return undefined;

  const isSame = (key: string, radix: number, absent: string): boolean | undefined =>
    /^\d+$/.test(value)
      ? Number.parseInt(value, radix) === Number.parseInt(lastValue(shown, key) ?? absent, radix)
      : undefined;
  if (name === "uid" || name === "gid") return isSame(name, 10, "0");
  if (type === "tmpfs") {
    if (name === "mode") return isSame(name, 8, "1777");
    return name === "size" ? isSameSize(value, lastValue(shown, name)) : undefined;
  }
  if (!/^[ufd]mask$/.test(name)) return undefined;
  const masks = ["fmask", "dmask"].filter((mask) => findOption(all, "umask", mask) === option);
  return masks.every((mask) => isSame(mask, 8, "0") !== false);
}

/** btrfs adds the default level to a compression, and NFS shows only one of the two names for its version. */
function asShown(option: string): string {
  return option
    .replace(/^compress(-force)?$/, "$&=zlib")
    .replace(/^compress(-force)?=(zlib|zstd)$/, "$&:3")
    .replace(/^nfsvers=/, "vers=");
}

/** tmpfs rounds up to whole pages, whose size depends on the machine. */
function isSameSize(wanted: string, shown: string | undefined): boolean | undefined {
  const [asked, actual] = [wanted, shown].map((text) => {
    const [, digits, unit = ""] = /^([1-9]\d*)([kmgt]?)$/i.exec(text ?? "") ?? [];
    return Number(digits) * 1024 ** (unit ? "kmgt".indexOf(unit.toLowerCase()) + 1 : 0);
  });
  return asked && actual ? actual >= asked && actual - asked < PAGE_BYTES : undefined;
}

/** The options that clear those flags of a mount which `wanted` does not ask for. */
export function clearingOptions(shown: readonly string[], wanted: readonly string[]): string[] {
  const flags = Object.entries(FLAGS).flatMap(([flag, { setBy, clearedBy }]) =>
    shown.includes(flag) && !wanted.some((option) => option === clearedBy || setBy.includes(option)) ? clearedBy : [],
  );
  if (shown.includes("nodiratime") && !wanted.includes("nodiratime")) flags.push("diratime");
  return shown.includes("noatime") && !wanted.some((option) => /^(no|rel|strict)?atime$/.test(option))
    ? [...flags, "atime", "relatime"]
    : flags;
}
