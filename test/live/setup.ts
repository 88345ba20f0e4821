import { ensurePrograms } from "../beds/host.ts";
import { nodeFolder, SUPPORTED_NODES, TOO_OLD_NODE } from "../beds/nodes.ts";
import { ensureManagerPrograms } from "../beds/private-manager.ts";

export async function setup() {
  await ensureManagerPrograms();
  for (const version of [TOO_OLD_NODE, ...SUPPORTED_NODES]) await nodeFolder(version);
  await ensurePrograms({
    "dbus-daemon": "dbus-daemon",
    "mkfs.btrfs": "btrfs-progs",
    "mkfs.vfat": "dosfstools",
    sfdisk: "fdisk",
    script: "bsdutils",
    setfattr: "attr",
    "ansible-playbook": "ansible-core",
    pgrep: "procps",
    git: "git",
    dot: "graphviz",
    xmllint: "libxml2-utils",
    man: "man-db",
    zsh: "zsh",
    fish: "fish",
  });
}
