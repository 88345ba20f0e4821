# shellcheck shell=bash

# media_policy KEY=VALUE...: one section for all media.
media_policy() { printf '%s\n' '[Media all]' "$@" >/etc/stc.conf; }

# partition_over SCHEME FILE: gives a formatted disk two partitions and wipes nothing. The second is an ext4, NEW, with
# the file `new`.
partition_over() {
  # At 8 MiB, the first partition would begin with a backup superblock of ext4.
  printf 'start=10M,size=8M\nstart=24M,size=8M\n' | sfdisk -q --wipe never --label "$1" "$2" >&2
  mkdir -p tree
  touch tree/new
  mkfs.ext4 -qF -L NEW -d tree -E offset=$((24 << 20)),nodiscard "$2" 8M >&2
}

# leave_dirty DEVICE: leaves the file `old` in place, and the file `late` only in the journal, as a power cut does.
leave_dirty() {
  mkdir -p dirty
  mount "$1" dirty
  touch dirty/old
  umount dirty
  mount "$1" dirty
  echo late >dirty/late
  sync dirty/late
  xfs_io -x -c 'shutdown -f' dirty
  umount dirty
}

# checksum DEVICE: of what is on the disk, past the page cache.
checksum() { dd if="$1" bs=1M iflag=direct status=none | cksum; }
