# shellcheck shell=bash

as_alice() { runuser -u alice -- "$@"; }
as_bob() { runuser -u bob -- "$@"; }

# Adds the user bob, and makes him and alice members of stc-media until the test ends.
join_media_group() {
  useradd bob
  echo 'userdel bob; gpasswd -d alice stc-media' >>/work/undo
  gpasswd -M alice,bob stc-media
}

# fat_partitions SCHEME PARTITION...: plugs in a removable disk with FAT partitions of 8 MiB, and prints its device.
# Each partition is given as its label and then sfdisk's fields.
fat_partitions() {
  local partition start=2048
  truncate -s 64M partitions.bin
  for partition in "${@:2}"; do
    mkfs.vfat -n "${partition%%,*}" --offset "$start" partitions.bin 8192 >/dev/null 2>&1
    echo "start=$start,size=8M${partition#"${partition%%,*}"}"
    start=$((start + 16384))
  done >partitions.sfdisk
  sfdisk -q --label "$1" partitions.bin <partitions.sfdisk
  plug_disk partitions.bin
}
