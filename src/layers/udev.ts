import { mkdirSync, writeFileSync } from "node:fs";
import { escapeHex } from "../base/bytes.ts";
import { runProgram } from "../base/run.ts";
import { readText, statPath } from "../probe/files.ts";
import { TEMPORARY_PREFIX } from "../probe/snapshots.ts";
import { commandSetting, setting } from "../systemd/unit/setting.ts";
import type { Setting } from "../systemd/unit/unit.ts";

// udev assembles arrays and activates volume groups on any device that appears. On a device of stc's, that would write
// to it, join a copy to its original, and keep the layer from closing. So stc has rules for its own devices. They are
// written once for a boot, since a reload takes udev longer than opening a layer does, and match nothing while no layer runs.

const RULES = "/run/udev/rules.d";

/** While a layer runs, it has a directory here that is named after its device. The path is below a manager's /run. */
const MARKS = "stc/udev";

/** A link such as /dev/disk/by-uuid/X stays with another device that has it. */
const YIELD_LINKS = 'OPTIONS+="link_priority=-100"';

/** What udev calls a device, after the word with which the name of its mark begins. */
const NAMES = [
  ["node", 'KERNEL=="loop*|nbd*"', "%k"],
  ["node", 'KERNEL=="loop*p*|nbd*p*"', "$parent"],
  ["mapping", 'ENV{DM_NAME}=="?*"', "$env{DM_NAME}"],
  ["array", 'ENV{MD_UUID}=="?*"', "$env{MD_UUID}"],
] as const;

/** A snapshot and all that is built on it show nothing to other programs, since they repeat another disk. */
const HIDE = [
  YIELD_LINKS,
  'ENV{UDISKS_IGNORE}="1"',
  ...["ID_FS_TYPE", "ID_FS_UUID", "ID_FS_UUID_ENC", "ID_FS_LABEL", "ID_FS_LABEL_ENC", "MD_NAME"].map(
    (name) => `ENV{${name}}=""`,
  ),
].join(", ");

/**
 * Number 63 comes after blkid has probed the device, and before the rules of btrfs, mdadm (64) and LVM (69). The type of
 * a member is hidden from those, and udev's record still gets it.
 */
const FILES = {
  "70-stc-layers.rules": ['ENV{.STC_TYPE}=="?*", ENV{ID_FS_TYPE}="$env{.STC_TYPE}"'],
  "63-stc-layers.rules": [
    'SUBSYSTEM!="block", GOTO="stc_end"',
    ...["DM_NAME", "MD_DEVNAME"].map((name) => `ENV{${name}}=="${TEMPORARY_PREFIX}*", ${HIDE}`),
    ...["/run", "/run/user/0"].flatMap((run) =>
      NAMES.map(([kind, match, name]) => `${match}, TEST=="${run}/${MARKS}/${kind}-${name}", GOTO="stc_layer"`),
    ),
    'GOTO="stc_end"',
    'LABEL="stc_layer"',
    YIELD_LINKS,
    'ENV{ID_FS_TYPE}=="*_member", ENV{.STC_TYPE}="$env{ID_FS_TYPE}", ENV{ID_FS_TYPE}=""',
    'LABEL="stc_end"',
  ],
};

/** Comes before a layer starts. */
export async function ensureUdevRules(): Promise<void> {
  const files = Object.entries(FILES).map(([name, lines]) => [`${RULES}/${name}`, `${lines.join("\n")}\n`] as const);
  // The directory is made last, and so says that udev has read the files.
  const isLoaded = statPath(`/run/${MARKS}`) && files.every(([path, text]) => readText(path) === text);
  if (isLoaded || !statPath("/run/udev/control")) return;
  mkdirSync(RULES, { recursive: true });
  for (const [path, text] of files) writeFileSync(path, text);
  await runProgram(["udevadm", "control", "--reload"]);
  mkdirSync(`/run/${MARKS}`, { recursive: true });
}

/** The settings with which a layer has those rules match its device. */
export function keepUdevOff(kind: (typeof NAMES)[number][0], name: string): Setting[] {
  if (!statPath("/run/udev/control")) return [];
  // udev gets the name of a mapping with these escapes.
  const mark = `${MARKS}/${kind}-${name.replace(/[^\w#+.:=@-]/gu, escapeHex)}`;
  if (!/[:\\]/.test(mark)) return [setting("service", "RuntimeDirectory", mark)];
  // RuntimeDirectory= needs no process, but gives a meaning to these two characters.
  return [
    commandSetting("ExecStartPre", ["mkdir", "--parents", `/run/${mark}`]),
    commandSetting("ExecStopPost", ["rmdir", `/run/${mark}`], { ignoreFailure: true }),
  ];
}
