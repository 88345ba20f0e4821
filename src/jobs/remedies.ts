import { installRemedy } from "../base/packages.ts";
import { FAILING_DISK, isReadError } from "../probe/read-errors.ts";
import { TEMPORARY_PREFIX } from "../probe/snapshots.ts";
import type { Host } from "../systemd/bus/host.ts";
import type { JobEnd } from "../systemd/bus/jobs.ts";
import { fileSystem } from "../systemd/unit/file-systems.ts";

/** What a job was about, as far as it helps to pick the kernel's lines and a remedy. */
export interface JobSubject {
  readonly what?: string | undefined;
  /** The type that was asked for, or else found. */
  readonly type?: string | undefined;
  readonly options?: readonly string[] | undefined;
  /** The type that blkid found. */
  readonly foundType?: string | undefined;
  /** The kernel's name for the device, such as sda1. */
  readonly deviceName?: string | undefined;
  /** The same for the devices below it, whose I/O errors are its own. */
  readonly lowerNames?: readonly string[] | undefined;
  /** Whether it lies in a partition whose end the image lacks, where reads fail though no disk does. */
  readonly isCut?: boolean | undefined;
}

type Rule = readonly [symptom: RegExp, remedy: (subject: JobSubject) => string | undefined];

const repair = ({ what = "the device", foundType }: JobSubject): string => {
  // Under a snapshot, `what` is gone by the time that the user reads this.
  if (what.includes(TEMPORARY_PREFIX))
    return "The file system seems damaged. --fsck=no skips the check. To repair it, copy it first.";
  const tool = { xfs: "xfs_repair", btrfs: "btrfs check", ntfs: "ntfsfix" }[foundType ?? ""] ?? "fsck";
  return `The file system seems damaged. To read it unchanged, add --read-only --fsck=no. To repair it, copy it first and then run: ${tool} ${what}`;
};

/** The words in which the kernel and the mount helpers refuse an option. */
export const BAD_OPTION =
  /Unknown parameter|Unrecognized mount option|Bad value|unknown (mount )?option|Unexpected value/i;

const NO_RIGHT = "The manager lacks the right to mount this: use the system's, without --user.";

/** The first rule that matches and has an answer wins, so the sure signs come before the vague ones. */
const RULES: readonly Rule[] = [
  [
    /hibernat|unclean file system|volume is dirty|NTFS is (either )?inconsistent|scheduled for check|unsafe state/i,
    ({ what }) =>
      `Windows did not shut this volume down. To read it, add -o ro. To write to it, run chkdsk in Windows and turn off Fast Startup, or run: ntfsfix -d ${what}`,
  ],
  [
    /unknown filesystem type|mount\.<type> helper|mount program didn't pass remote|(sh|fuse\S*): .*not found/i,
    ({ type }) => {
      const name = fileSystem(type)?.helperPackage;
      if (name) return `The mount helper for ${type} may be missing. ${installRemedy(`mount.${type}`, name)}`;
      return `This kernel has no driver for ${type ?? "that type"}: check the spelling, or install the module or a FUSE helper.`;
    },
  ],
  [BAD_OPTION, ({ type }) => `Correct the option: see the manual of ${type ?? "the file system"}, or mount(8).`],
  [
    /wrong fs type|bad superblock|Can't find|Invalid superblock|bogus/i,
    ({ type, foundType }) =>
      type && foundType && !type.includes(foundType)
        ? `It holds ${foundType}, not ${type}: leave out --type.`
        : undefined,
  ],
  [
    /duplicate UUID/i,
    () => "A copy of this file system is mounted already: add --read-only, --ephemeral or -o nouuid.",
  ],
  [
    /recovery required on read-?only/i,
    () => "Its journal cannot be replayed on a read-only medium: add --read-only, or -o norecovery to skip it.",
  ],
  [/devid \d+ .*is missing/i, () => "A disk of this file system is missing: plug it in, or add -o degraded."],
  [/No medium found/i, () => "There is no medium in it."],
  [
    /bad block ?size|Only pagesize|sectorsize \d+ not (yet )?supported/i,
    ({ foundType = "" }) =>
      `Its blocks are larger than this kernel can mount. ${foundType.startsWith("ext") ? "Read it with fuse2fs -o ro, or on" : "Read it on"} a machine with larger pages.`,
  ],
  [/Structure needs cleaning|corrupt|checksum|can't read superblock|Bad message|bad geometry/i, repair],
];

/** `words` are those of the program and the kernel. Without a sure sign among them there is no remedy. */
export function remedyFor(
  { unit, result }: JobEnd,
  words: string,
  subject: JobSubject,
  scope: Host["scope"],
): string | undefined {
  const isRefused = lacksPermission(unit, words) || /only root|Operation not permitted/i.test(words);
  if (isRefused && scope === "user") return NO_RIGHT;
  if (isReadError(words) && subject.isCut) return "It needs a part of the partition that the image lacks.";
  if (isReadError(words) && fileSystem(subject.type)?.backing !== "network") return FAILING_DISK;
  if (
    /^(systemd-fsck@|stc-fsck-)/.test(unit) &&
    result === "failed" &&
    !isRefused &&
    !/is mounted|in use/.test(words)
  ) {
    return repair(subject);
  }
  for (const [symptom, remedy] of RULES) {
    const answer = symptom.test(words) ? remedy(subject) : undefined;
    if (answer) return answer;
  }
  return undefined;
}

/** Whether a check or a mount failed for lack of a right. A checker exits as it does for damage, so only its words tell. */
export function lacksPermission(unit: string, words: string): boolean {
  return (
    (unit.startsWith("stc-fsck-") && /Permission denied|must have r\/w access/.test(words)) ||
    /must be superuser/.test(words)
  );
}
