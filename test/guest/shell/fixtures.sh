# shellcheck shell=bash

# fill_fat FILE NUMBER LABEL: a FAT in a partition that `disk` has made.
fill_fat() {
  rm -f part
  truncate -s 8M part
  mkfs.vfat -n "$3" part >/dev/null
  put "$1" "$2" part
}

# damage_root_inode FILE: leaves an ext4 with an error that `fsck -a` does not repair.
damage_root_inode() { printf 'clri <2>\nssv state 2\n' | debugfs -w -f - "$1" >&2; }

no_loop_devices() {
  local attached
  attached=$(losetup --all) || return 2
  [ -z "$attached" ] || { echo "still attached: $attached" >&2; return 2; }
}
