# shellcheck shell=bash

# formatted_disk MKFS-COMMAND...: plugs in a removable disk, formats it, and prints its device once udev has read it.
formatted_disk() {
  local disk
  disk=$(plug_disk)
  format_unpartitioned "$disk" wipe_and_format "$disk" "$@" >&2
  udevadm trigger --settle "$disk"
  echo "$disk"
}

wipe_and_format() {
  # shellcheck disable=SC2016 # The inner shell expands these.
  udevadm lock --device="$1" sh -ec 'wipefs -qa "$0"; "$@" "$0"' "$@"
}

# disconnect_disk DEVICE NAME: as pull_disk, but reconnect_disk can bring the disk back by that name.
disconnect_disk() {
  realpath "/sys/block/${1##*/}/device" >"/work/$2.scsi"
  pull_disk "$1"
}

# reconnect_disk NAME: prints the device. udev sees a new disk that has its data from the first event on.
reconnect_disk() {
  local scsi_device host channel target lun disk
  scsi_device=$(<"/work/$1.scsi")
  IFS=: read -r host channel target lun <<<"${scsi_device##*/}"
  echo "$channel $target $lun" >"/sys/class/scsi_host/host$host/scan"
  await ls "$scsi_device/block"
  disk=/dev/$(ls "$scsi_device/block")
  udevadm wait --timeout=90 --settle "$disk"
  echo "$disk"
}
