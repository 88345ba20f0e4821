# shellcheck shell=bash
# Mounts of each kind, and the faults that they can have. A mount of KIND lies at /mnt/KIND, and has a file `who`.

# mount_kind KIND [FLAG...]: makes its disks or its server, and mounts it. /work/KIND.disks lists the disks.
mount_kind() {
  local disks=() source
  # shellcheck disable=SC2034 # plug_disk reads it.
  [ "$1" != btrfs-raid ] || local DISK_MB=256
  [[ $1 == nfs || $1 == smb ]] || disks=("$(plug_disk)")
  source=${disks[0]}
  case $1 in
    ext4) mkfs.ext4 -qF -e remount-ro "$source" ;;
    xfs) mkfs.xfs -qf --unsupported "$source" ;;
    btrfs) mkfs.btrfs -qf --mixed "$source" ;;
    fat) format_unpartitioned "$source" mkfs.vfat -I "$source" ;;
    ntfs) mkfs.ntfs -qQF "$source" ;;
    volume)
      printf secret >/work/key
      luks "$source" -
      cryptsetup open -d /work/key "$source" made
      group_on /dev/mapper/made faults data:16M
      mkfs.ext4 -q -e remount-ro /dev/faults/data
      settle
      deactivate faults
      cryptsetup close made
      set -- "$@" --key-file=/work/key
      ;;
    raid)
      disks+=("$(plug_disk)")
      mirror faults "${disks[@]}"
      source=/dev/md/faults
      mkfs.ext4 -qF -e remount-ro $source
      ;;
    btrfs-raid)
      disks+=("$(plug_disk)")
      mkfs.btrfs -qf --mixed -d raid1 -m raid1 "${disks[@]}"
      # systemd unmounts a btrfs when the disk goes that the mount table names, which is the first.
      disks=("${disks[1]}" "${disks[0]}")
      ;;
    nfs)
      serve_nfs
      source=127.0.0.1:/srv/backup
      set -- "$@" -o vers=3,nolock,soft,timeo=10,retrans=1
      ;;
    smb)
      serve_smb
      source=smb://alice@127.0.0.1/My%20Media
      set -- "$@" --key-file=/work/password
      ;;
  esac >&2
  printf '%s\n' "${disks[@]}" >"/work/$1.disks"
  ((${#disks[@]} == 0)) || udevadm trigger --settle "${disks[@]}" "$source"
  stc-mount -q "${@:2}" "$source" "/mnt/$1"
  echo "$1" >"/mnt/$1/who"
  sync "/mnt/$1/who" "/mnt/$1"
}

# pull_kind KIND [COUNT]: pulls its disks, or that many of them.
pull_kind() {
  local disk number
  number=$(find /work -maxdepth 1 -name "$1-[0-9].scsi" | wc -l)
  for disk in $(head -n "${2:-9}" "/work/$1.disks"); do disconnect_disk "$disk" "$1-$((number++))"; done
  sed -i "1,${2:-9}d" "/work/$1.disks"
}

# pull_in_use KIND: pulls its disks while a process uses the mount, so that systemd cannot unmount it.
pull_in_use() {
  keep_busy "/mnt/$1" directory
  pull_kind "$1"
  await no_jobs
}

# plug_kind KIND: plugs in the disks that were pulled. One that is still in use comes back under another node.
plug_kind() {
  local file name
  for file in "/work/$1"-[0-9].scsi; do
    name=${file##*/}
    reconnect_disk "${name%.scsi}" >>"/work/$1.disks"
    rm "$file"
  done
}

# damage_kind KIND: has the file system meet an error, after which it takes no more writes.
damage_kind() {
  local place=/mnt/$1 device
  device=$(realpath "$(findmnt --noheadings --types noautofs --output SOURCE --mountpoint "$place")")
  case $1 in
    ext4 | volume | raid) echo test >"/sys/fs/ext4/${device##*/}/trigger_fs_error" ;;
    ntfs) pkill -KILL -f "mount.ntfs.* $place" ;;
    fat)
      # A file whose chain of clusters ends early.
      rm -f "$place"/{long,FSCK*}
      head -c 4M /dev/zero >"$place/long"
      sync
      dd if=/dev/zero of="$device" bs=1 seek=$(($(od -An -tu2 -j14 -N2 "$device") * 512 + 3000)) count=16 status=none conv=fsync
      echo 3 >/proc/sys/vm/drop_caches
      not cat "$place/long" >/dev/null 2>&1
      ;;
    xfs | btrfs)
      # The disk fails for a moment, as it does with a loose cable.
      touch "$place/late"
      echo offline >"/sys/block/${device##*/}/device/state"
      not sync --file-system "$place" 2>/dev/null
      echo running >"/sys/block/${device##*/}/device/state"
      ;;
  esac
}

stop_server_of() { if [ "$1" = nfs ]; then systemctl stop nfs-server; else systemctl stop smbd; fi; }

start_server_of() {
  if [ "$1" = nfs ]; then
    systemctl start nfs-server
    exportfs -o rw,no_root_squash,fsid=8,no_subtree_check 127.0.0.1:/srv/backup
  else
    systemctl start smbd
    await smb_listens
  fi
}

# works KIND: the observer. Whether a file can be read there, and another written through to the disk.
works() {
  # shellcheck disable=SC2016 # The inner shell expands these.
  timeout -s KILL 20 sh -ec 'grep -qx "$1" "/mnt/$1/who"; dd if=/dev/zero of="/mnt/$1/probe" count=8 conv=fsync status=none' sh "$1" 2>/dev/null ||
    return 1
}

# Has reset_guest put /etc/fstab back, and close what a fault has left.
expect_faults() {
  cp /etc/fstab /work/fstab
  echo "end_busy_processes; cp /work/fstab /etc; rm -f /etc/crypttab; systemctl stop 'mnt-*.automount'; umount -l /mnt/*
    vgchange -an; systemctl stop 'systemd-cryptsetup@*'; systemctl daemon-reload" >>/work/undo
}

# with_bad_sectors FILE SECTOR...: /dev/mapper/bad is that file, where each of these sectors gives an I/O error.
with_bad_sectors() {
  local device sector start=0
  device=$(losetup --find --show "$1")
  {
    for sector in "${@:2}"; do
      ((sector == start)) || echo "$start $((sector - start)) linear $device $start"
      echo "$sector 1 error"
      start=$((sector + 1))
    done
    sector=$(blockdev --getsz "$device")
    ((sector == start)) || echo "$start $((sector - start)) linear $device $start"
  } | dmsetup create bad
  settle
}

# sector_of IMAGE FILE BLOCK: prints the first sector of that block of a file, on an ext4 with blocks of 4 KiB.
sector_of() { echo $((8 * $(debugfs -R "bmap $2 $3" "$1" 2>/dev/null))); }
