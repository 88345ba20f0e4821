# shellcheck shell=bash
# Disks as another machine leaves them.

# Each stack_KIND DEVICE builds on a device, and sets TOP to the device for a file system. close_stack closes it again.
stack_plain() { TOP=$1; }

stack_partitions() {
  printf ',4M\n,\n' | sfdisk -q -X gpt "$1"
  settle
  TOP=${1}p2
}

stack_encrypted() {
  printf secret >key
  luks "$1" -
  cryptsetup open -d key "$1" made
  stack_volumes /dev/mapper/made
}

stack_mirrored() {
  truncate -s "$(blockdev --getsize64 "$1")" other-half.img
  mirror made "$1" "$(loop other-half.img)"
  stack_volumes /dev/md/made
}

stack_volumes() {
  vgcreate -q vg "$1" >&2
  lvcreate -qy -n swap -L 4M vg >&2
  mkswap -q /dev/vg/swap
  lvcreate -qy -n root -l 100%FREE vg >&2
  TOP=/dev/vg/root
}

close_stack() {
  settle
  if [ -e /dev/vg/root ]; then deactivate vg >&2; fi
  if [ -e /dev/mapper/made ]; then cryptsetup close made; fi
  if [ -e /dev/md/made ]; then mdadm -q --stop /dev/md/made; fi
  settle
}

# power_cut KIND TYPE: copy.img is a disk as a power cut leaves it, with its last file, `late`, only in the journal. The
# original runs on at /mnt/live.
power_cut() {
  local size=48M flags=()
  case $2 in
    xfs) size=330M flags=(-f) ;;
    btrfs) size=150M ;;
    ntfs) flags=(-QF) ;;
  esac
  truncate -s "$size" live.img
  "stack_$1" "$(loop -P live.img)"
  format_unpartitioned "$TOP" "mkfs.$2" "${flags[@]}" "$TOP" >/dev/null 2>&1
  settle
  mount --mkdir "$TOP" /mnt/live
  echo late >/mnt/live/late
  sync /mnt/live/late /mnt/live
  cp --sparse=always live.img copy.img
}

stop_original() {
  umount /mnt/live
  close_stack
  losetup -D
  settle
}

# Prints all that opening a foreign disk may leave behind, to be compared before and after.
storage_state() {
  dmsetup ls
  losetup -nO NAME | sort
  leftovers
  # Each of these fails where there is nothing to list.
  grep -s ^md /proc/mdstat || true
  cat /sys/block/nbd*/pid 2>/dev/null || true
  pgrep qemu-nbd || true
  find /var/tmp /etc/lvm/{archive,backup} -maxdepth 1 -name '*stc*' 2>/dev/null || true
  ls /run/stc/udev 2>/dev/null || true
}
