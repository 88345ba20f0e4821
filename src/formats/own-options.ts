import { optionName } from "../systemd/unit/mount-options.ts";
import { hasWord } from "../systemd/unit/words.ts";

const OWNER = "uid gid";
const MASKS = "umask dmask fmask";
const QUOTA = "quota noquota usrquota grpquota prjquota";
const EXT = `acl user_xattr errors discard nodiscard barrier nobarrier commit data data_err noload norecovery
  journal_checksum nojournal_checksum journal_async_commit delalloc nodelalloc auto_da_alloc noauto_da_alloc
  init_itable noinit_itable stripe resuid resgid grpid nogrpid bsdgroups sysvgroups dax nombcache ${QUOTA}`;
const FAT = `${OWNER} ${MASKS} allow_utime check codepage errors discard flush tz time_offset quiet showexec
  sys_immutable usefree nfs dos1xfloppy`;
const NTFS = `${OWNER} ${MASKS} acl force windows_names hide_dot_files`;

/**
 * The options that the file systems of removable media have besides those of every mount. See mount(8), ext4(5), xfs(5),
 * btrfs(5), ntfs-3g(8) and the kernel's Documentation/filesystems.
 */
const OWN_OPTIONS: Readonly<Record<string, string>> = {
  vfat: `${FAT} iocharset utf8 shortname uni_xlate nonumtail rodir`,
  msdos: `${FAT} dots nodots dotsOK`,
  exfat: `${OWNER} ${MASKS} allow_utime iocharset errors discard time_offset keep_last_dots sys_tz zero_size_dir`,
  ntfs3: `${NTFS} iocharset discard sparse showmeta prealloc nocase nohidden sys_immutable`,
  ntfs: `${NTFS} locale recover norecover remove_hiberfile big_writes compression nocompression permissions inherit
    usermapping show_sys_files hide_hid_files streams_interface user_xattr allow_other silent no_def_opts`,
  iso9660: `${OWNER} mode dmode iocharset utf8 norock nojoliet check map unhide hide showassoc session overriderockperm`,
  udf: `${OWNER} umask mode dmode iocharset utf8 unhide undelete session novrs nostrict`,
  hfs: `${OWNER} umask file_umask dir_umask iocharset codepage creator type session quiet`,
  hfsplus: `${OWNER} umask nls creator type session force decompose nodecompose barrier nobarrier`,
  ext2: EXT,
  ext3: EXT,
  ext4: EXT,
  xfs: `discard nodiscard norecovery nouuid allocsize inode32 inode64 largeio nolargeio logbufs logbsize noalign swalloc
    wsync filestreams grpid nogrpid bsdgroups sysvgroups dax uquota gquota pquota ${QUOTA}`,
  btrfs: `acl noacl discard nodiscard barrier nobarrier commit norecovery rescue subvol subvolid compress compress-force
    autodefrag noautodefrag datacow nodatacow datasum nodatasum flushoncommit noflushoncommit ssd nossd ssd_spread
    space_cache nospace_cache degraded skip_balance user_subvol_rm_allowed`,
  f2fs: `acl noacl user_xattr nouser_xattr errors discard nodiscard barrier nobarrier norecovery background_gc gc_merge
    atgc flush_merge fsync_mode compress_algorithm compress_extension compress_chksum resuid resgid ${QUOTA}`,
  squashfs: "threads",
  erofs: "acl noacl user_xattr nouser_xattr cache_strategy dax",
};

/** Values that only some of the types with that option take. */
const OWN_VALUES: readonly (readonly [RegExp, types: string])[] = [
  [/^discard=/, "btrfs"],
  [/^barrier=/, "ext2 ext3 ext4"],
  [/^(uid|gid)=(forget|ignore)$/, "udf"],
  [/^mode=\D/, "f2fs"],
];

/**
 * Leaves out the options that other file systems have and this one lacks, so that one list serves all media. An option
 * that is not known here stays, and the kernel judges it.
 */
export function optionsFor(type: string | undefined, options: readonly string[]): readonly string[] {
  if (type === undefined) return options;
  return options.filter((option) => {
    const [, types] = OWN_VALUES.find(([pattern]) => pattern.test(option)) ?? [];
    if (types) return hasWord(types, type);
    const isIn = (names: string): boolean => hasWord(names, optionName(option));
    return isIn(OWN_OPTIONS[type] ?? "") || !Object.values(OWN_OPTIONS).some(isIn);
  });
}
