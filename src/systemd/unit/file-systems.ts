import { hasWord } from "./words.ts";

/** What stc knows of a value of Type=. A type that is not listed is passed on as it is. */
export interface FileSystem {
  /** Where the data lies. Only "block" sources are resolved, probed and checked. */
  readonly backing: "block" | "network" | "virtual";
  /** Whether uid= and gid= give the files an owner. */
  readonly ownable?: true;
  /** Whether the format cannot be written, which also leaves nothing for fsck to repair. */
  readonly readOnly?: true;
  /** Whether the kernel ignores the source, so that any name for it means the same. */
  readonly nameless?: true;
  /** Debian's package with the mount helper, for a type that needs one. */
  readonly helperPackage?: string;
}

const BLOCK: FileSystem = { backing: "block" };
const NETWORK: FileSystem = { backing: "network" };
const VIRTUAL: FileSystem = { backing: "virtual" };

const NAMELESS: FileSystem = { ...VIRTUAL, nameless: true };

/** Types that one driver serves, so that the kernel may show another of them than the one asked for. */
const FAMILIES = ["ext2 ext3 ext4", "nfs nfs4", "cifs smb3 smbfs", "ntfs ntfs3"];

const GROUPS: readonly (readonly [string, FileSystem])[] = [
  ["ext2 ext3 ext4 xfs btrfs f2fs bcachefs jfs reiserfs nilfs2 minix ufs gfs2 ocfs2", BLOCK],
  ["vfat msdos exfat ntfs3 udf hfs hfsplus hpfs affs adfs", { ...BLOCK, ownable: true }],
  ["ntfs ntfs-3g lowntfs-3g", { ...BLOCK, ownable: true, helperPackage: "ntfs-3g" }],
  ["exfat-fuse", { ...BLOCK, ownable: true, helperPackage: "exfat-fuse" }],
  ["iso9660", { ...BLOCK, ownable: true, readOnly: true }],
  ["squashfs erofs cramfs romfs", { ...BLOCK, readOnly: true }],
  ["nfs nfs4", { ...NETWORK, helperPackage: "nfs-common" }],
  ["cifs smb3 smbfs", { ...NETWORK, ownable: true, helperPackage: "cifs-utils" }],
  ["sshfs fuse.sshfs", { ...NETWORK, ownable: true, helperPackage: "sshfs" }],
  ["davfs", { ...NETWORK, ownable: true, helperPackage: "davfs2" }],
  ["ceph fuse.ceph", { ...NETWORK, helperPackage: "ceph-common" }],
  ["glusterfs fuse.glusterfs", { ...NETWORK, helperPackage: "glusterfs-client" }],
  ["rclone fuse.rclone fuse.s3fs fuse.curlftpfs", { ...NETWORK, ownable: true }],
  ["afs lustre ncpfs orangefs pvfs2", NETWORK],
  ["zfs", { ...VIRTUAL, helperPackage: "zfsutils-linux" }],
  ["vboxsf", { ...VIRTUAL, ownable: true }],
  ["tmpfs hugetlbfs", { ...NAMELESS, ownable: true }],
  ["overlay ramfs proc sysfs devtmpfs devpts mqueue cgroup cgroup2 bpf debugfs tracefs configfs", NAMELESS],
  ["securityfs efivarfs pstore binfmt_misc fusectl", NAMELESS],
  ["9p virtiofs ubifs jffs2 fuse mstack none", VIRTUAL],
];

export function fileSystem(type: string | undefined): FileSystem | undefined {
  if (type === undefined) return undefined;
  if (isStorageType(type)) return VIRTUAL;
  const [, known] = GROUPS.find(([names]) => hasWord(names, type)) ?? [];
  return known ?? (type.startsWith("fuse.") ? { ...VIRTUAL, ownable: true } : undefined);
}

/** Whether mounting with the type `asked`, which may be a list, can give the type that the kernel shows. */
export function isSameType(asked: string, shown: string): boolean {
  return asked.split(",").some((type) => {
    if (type === shown || [type, shown].includes("auto")) return true;
    if (FAMILIES.some((family) => hasWord(family, type) && hasWord(family, shown))) return true;
    // A FUSE helper chooses the name itself. Only a type that the kernel alone serves cannot have become that.
    const known = fileSystem(type);
    const mayUseFuse = !known || known.helperPackage !== undefined || /^(fuse|exfat|rclone)/.test(type);
    return mayUseFuse && /^fuse(blk)?($|\.)/.test(shown);
  });
}

/** Whether a daemon or another machine answers for a mount of this type, so that any access to it can hang. */
export function dependsOnServer(type: string): boolean {
  return /^(fuse($|\.|blk)|9p$|virtiofs$|vboxsf$)/.test(type) || fileSystem(type)?.backing === "network";
}

/** storage and storage.FSTYPE: a provider's volume. */
export function isStorageType(type: string | undefined): boolean {
  return /^storage($|\.)/.test(type ?? "");
}

/** The type that mount(8) would take for a source of this shape. */
export function guessNetworkType(what: string): string | undefined {
  if (/^\/\/[^/]+\/./.test(what)) return "cifs";
  return /^(\[[^\]]+\]|[^/:=@]+):\/(?!\/)/.test(what) ? "nfs" : undefined;
}

/** These types replay their log even for a read-only mount, and fail where they cannot, unless they get these options. */
export function noReplayOptions(type: string | undefined): string[] {
  return { xfs: ["norecovery"], f2fs: ["norecovery"], btrfs: ["rescue=nologreplay"] }[type ?? ""] ?? [];
}
