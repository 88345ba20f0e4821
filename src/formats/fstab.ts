import { resolve } from "node:path";
import { unescapeOctal } from "../base/bytes.ts";
import { isAtOrBelow } from "../base/paths.ts";
import { splitOptions } from "../systemd/unit/mount-options.ts";
import { type Origin, Problems, type TableLine, tableLines } from "./text-file.ts";

export const FSTAB = "/etc/fstab";

export interface FstabEntry extends Origin {
  readonly what: string;
  /** Absolute and normalised. Undefined if the line has no path for a mount point. */
  readonly where: string | undefined;
  readonly type: string | undefined;
  readonly options: readonly string[];
  readonly pass: number;
  /** Why the line mounts nothing, by design. */
  readonly passedOver: string | undefined;
  /** Why stc can make no unit from the line. systemd may have made one all the same. */
  readonly error: string | undefined;
}

/** systemd mounts these itself or leaves them to a container's manager, and makes no unit from a line for one. */
const API_MOUNT_POINTS = `/proc /sys /dev /run /dev/shm /dev/pts /dev/console /proc/kmsg /proc/sys
  /proc/sys/kernel/random/boot_id /sys/kernel/security /sys/fs/smackfs /sys/fs/selinux /sys/fs/pstore /sys/fs/bpf
  /sys/firmware/efi/efivars`.split(/\s+/);
const API_TREES = ["/sys/fs/cgroup", "/run/host"];

/**
 * One entry for each line, read as leniently as systemd-fstab-generator reads it. `problems` gets all that is wrong,
 * also what does not keep a line from being mounted. See fstab(5).
 */
export function parseFstab(text: string, file: string, problems: Problems): FstabEntry[] {
  const firstLines = new Map<string, number>();
  return Array.from(tableLines(text, file), (line) => {
    const entry = parseEntry(line, problems);
    const { where, passedOver } = entry;
    const first = where === undefined || passedOver ? undefined : firstLines.get(where);
    if (where !== undefined && !passedOver && first === undefined) firstLines.set(where, line.line);
    const error = entry.error ?? (first && `${where} is already the mount point of line ${first}`);
    if (error) problems.error(line, error);
    // The mount point belongs to its first line, as with systemd.
    return first ? { ...entry, where: undefined, error: error || undefined } : entry;
  });
}

/** Each line by itself, also one whose mount point an earlier line has. */
export function parseFstabLines(text: string, file: string): FstabEntry[] {
  const problems = new Problems();
  return Array.from(tableLines(text, file), (line) => {
    const entry = parseEntry(line, problems);
    if (entry.error) problems.error(line, entry.error);
    return entry;
  });
}

/** Whether systemd-remount-fs applies the options of a line for this mount point, which systemd has mounted already. */
export function isRemountedAtBoot(where: string): boolean {
  return ["/proc", "/sys", "/dev", "/dev/shm", "/dev/pts", "/run"].includes(where);
}

export function isApiMountPoint(where: string): boolean {
  return API_MOUNT_POINTS.includes(where) || API_TREES.some((tree) => isAtOrBelow(where, tree));
}

function parseEntry({ file, line, fields, flaw }: TableLine, problems: Problems): FstabEntry {
  const [what = "", path = "", type, optionField = "", dump = "0", pass = "0"] = fields.map(unescapeOctal);
  const where = path.includes("/") ? resolve("/", path) : undefined;
  const hasOpenQuote = optionField.split('"').length % 2 === 0;
  const options = hasOpenQuote ? optionField.split(",") : splitOptions(optionField);
  const passedOver = reasonToPassOver(type, where);
  const isNumber = (field: string): boolean => /^[-+]?\d+$/.test(field);

  const findError = (): string | undefined => {
    if (flaw || passedOver) return flaw;
    if (fields.length < 2) return "a line needs a source, a mount point and a type";
    if (where === undefined) return `the mount point "${path}" is not an absolute path`;
    if (!/^[\w.,+-]*$/.test(type ?? "")) return `"${type}" is not a type; write a space in a field as \\040`;
    return hasOpenQuote ? "the options have an unclosed quote" : undefined;
  };
  const findMistake = (): string | undefined => {
    if (type === undefined) return "a line needs a source, a mount point and a type";
    if (fields.length > 6 || !isNumber(dump) || !isNumber(pass))
      return "only two numbers may follow the options; write a space in a field as \\040";
    return passedOver || path.startsWith("/") ? undefined : `the mount point "${path}" is not an absolute path`;
  };
  const error = findError();
  const mistake = error ? undefined : findMistake();
  if (mistake) problems.error({ file, line }, mistake);
  return {
    ...{ file, line, what, where, passedOver, error },
    type: type === "auto" ? undefined : type,
    options: options.filter((option) => option !== "defaults"),
    pass: isNumber(dump) ? Number.parseInt(pass, 10) || 0 : 0,
  };
}

function reasonToPassOver(type: string | undefined, where: string | undefined): string | undefined {
  if (type === "swap") return "it is swap space, which swapon turns on";
  if (type === "ignore" || type === "autofs") return `its type is ${type}`;
  return where !== undefined && isApiMountPoint(where) ? `systemd mounts ${where} by itself` : undefined;
}
