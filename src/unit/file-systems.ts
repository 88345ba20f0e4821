import { hasWord } from "./words.ts";
/** What stc knows of a value of Type=. A type that is not listed is passed on as it is. */
export interface FileSystem {
  /** Where the data lies. Only "block" sources are resolved, probed and checked. */
  readonly backing: "block" | "network" | "virtual";
  /** Whether uid= and gid= give the files an owner. */
  readonly ownable?: true;
  /** Whether the format cannot be written, which also leaves nothing for fsck to repair. */
  readonly readOnly?: true;
  /** Debian's package with the mount helper, for a type that needs one. */
  readonly helperPackage?: string;
}

const BLOCK: FileSystem = { backing: "block" };
const NETWORK: FileSystem = { backing: "network" };
const VIRTUAL: FileSystem = { backing: "virtual" };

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
  ["tmpfs hugetlbfs vboxsf", { ...VIRTUAL, ownable: true }],
  ["overlay ramfs proc sysfs devtmpfs devpts mqueue cgroup cgroup2 bpf debugfs tracefs configfs", VIRTUAL],
  ["securityfs efivarfs pstore binfmt_misc fusectl 9p virtiofs ubifs jffs2 fuse mstack none", VIRTUAL],
];

export function fileSystem(type: string | undefined): FileSystem | undefined {
  if (type === undefined) return undefined;
  if (isStorageType(type)) return VIRTUAL;
  const [, known] = GROUPS.find(([names]) => hasWord(names, type)) ?? [];
  return known ?? (type.startsWith("fuse.") ? { ...VIRTUAL, ownable: true } : undefined);
}

/** storage and storage.FSTYPE: a provider's volume. */
export function isStorageType(type: string | undefined): boolean {
  return /^storage($|\.)/.test(type ?? "");
}

/** The type that mount(8) would take for a source of this shape. */
export function guessNetworkType(what: string): string | undefined {
  if (/^\/\/[^/]+\/./.test(what)) return "cifs";
  return /^(\[[^\]]+\]|[^/:=]+):\//.test(what) ? "nfs" : undefined;
}
