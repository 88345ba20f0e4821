# shellcheck shell=bash
# Removable SCSI disks from the kernel's scsi_debug, which both guests have. Their contents are lost at a reboot.

SCSI_DEBUG=/sys/bus/pseudo/drivers/scsi_debug

# plug_disk [FILE]: adds a disk of 64 MiB, or of $DISK_MB, which is empty or a copy of the file, and prints its device.
plug_disk() {
  local adapter device
  modprobe sd_mod
  modprobe scsi_debug add_host=0 removable=1 "dev_size_mb=${DISK_MB:-64}" per_host_store=1 delay=0
  echo 1 >$SCSI_DEBUG/add_host
  adapter=$(printf '%s\n' $SCSI_DEBUG/adapter* | sort --version-sort | tail -n 1)
  await compgen -G "$adapter/host*/target*/*/block/*"
  device=/dev/$(ls "$adapter"/host*/target*/*/block)
  await test -b "$device"
  settle
  if (($#)); then
    dd if="$1" of="$device" bs=1M conv=sparse,fsync status=none
    settle
    udevadm trigger --settle "$device"
  fi
  echo "$device"
}

# pull_disk DEVICE: takes the disk away, with no warning to what is mounted from it.
pull_disk() {
  echo offline >"/sys/block/${1##*/}/device/state"
  echo 1 >"/sys/block/${1##*/}/device/delete"
  await test ! -b "$1"
  settle
}

pull_all_disks() {
  [ -d $SCSI_DEBUG ] || return 0
  echo "-$(cat $SCSI_DEBUG/add_host)" >$SCSI_DEBUG/add_host
  settle
  # Unloading the module drops the contents, which a new disk would otherwise inherit.
  await modprobe --remove scsi_debug
}
