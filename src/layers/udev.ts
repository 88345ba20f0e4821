import { statPath } from "../probe/files.ts";
import { TEMPORARY_PREFIX } from "../probe/snapshots.ts";
import { commandSetting } from "../systemd/unit/setting.ts";
import type { Setting } from "../systemd/unit/unit.ts";
import { digest } from "./snapshot-store.ts";

// udev assembles arrays and activates volume groups on any device that appears. On a device of stc's, that would write
// to it, join a copy to its original, and keep the layer from closing. So each layer brings rules for as long as it
// runs. Number 63 comes after blkid has probed the device, and before the rules of btrfs, mdadm (64) and LVM (69).

const RULES = "/run/udev/rules.d";
/** Each program of a unit takes the manager milliseconds to start, so one shell writes all files. Arguments: file, line, file, line... */
const WRITE_RULES = [
  "set -e",
  `mkdir -p ${RULES}`,
  'while [ -n "$1" ]; do [ "$1" = "$file" ] || : >"$1"; file=$1; echo "$2" >>"$file"; shift 2; done',
  "udevadm control --reload || true",
].join("; ");

/** A link such as /dev/disk/by-uuid/X stays with another device that has it. */
const YIELD_LINKS = 'OPTIONS+="link_priority=-100"';

/** Hides the type of a member from the rules that would build on it. udev's record still gets the type. */
export function keepUdevOff(key: string, pattern: string): Setting[] {
  const match = `${key}=="${pattern.replace(/[^\w.:*|-]+/g, "*")}"`;
  return whileRunning(match, {
    63: [
      `${match}, ${YIELD_LINKS}`,
      `${match}, ENV{ID_FS_TYPE}=="*_member", ENV{.STC_TYPE}="$env{ID_FS_TYPE}", ENV{ID_FS_TYPE}=""`,
    ],
    70: [`${match}, ENV{.STC_TYPE}=="?*", ENV{ID_FS_TYPE}="$env{.STC_TYPE}"`],
  });
}

/** For a snapshot and all that is built on it. These show nothing to other programs, since they repeat another disk. */
export function hideFromUdev(snapshot: string): Setting[] {
  const forget = ["ID_FS_TYPE", "ID_FS_UUID", "ID_FS_UUID_ENC", "ID_FS_LABEL", "ID_FS_LABEL_ENC", "MD_NAME"];
  const actions = [YIELD_LINKS, 'ENV{UDISKS_IGNORE}="1"', ...forget.map((name) => `ENV{${name}}=""`)].join(", ");
  return whileRunning(snapshot, {
    63: ["DM_NAME", "MD_DEVNAME"].map((name) => `ENV{${name}}=="${TEMPORARY_PREFIX}*", ${actions}`),
  });
}

function whileRunning(owner: string, rules: Readonly<Record<number, readonly string[]>>): Setting[] {
  if (!statPath("/run/udev/control")) return [];
  const fileOf = (number: string): string => `${RULES}/${number}-stc-${digest(owner).slice(0, 12)}.rules`;
  // Each rule tests for its own file, and so ends with that. A reload would take udev longer than closing the layer does.
  const lines = Object.entries(rules).flatMap(([number, own]) =>
    own.flatMap((line) => [fileOf(number), `TEST=="${fileOf(number)}", ${line}`]),
  );
  return [
    commandSetting("ExecStartPre", ["sh", "-c", WRITE_RULES, "sh", ...lines]),
    commandSetting("ExecStopPost", ["rm", "-f", "--", ...Object.keys(rules).map(fileOf)]),
  ];
}
