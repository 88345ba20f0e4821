# shellcheck shell=bash

# automount_plugged_disks [RULE-FILE]: turns a package's udev rule on, with the bus of plug_disk's disks in the place of
# USB.
automount_plugged_disks() {
  local shipped=${1:-/usr/share/stc/99-stc-automount.rules} rule=/etc/udev/rules.d/99-stc-automount.rules
  sed 's/SUBSYSTEMS=="usb|/SUBSYSTEMS=="pseudo|/' "$shipped" >/run/changed.rules
  not cmp -s "$shipped" /run/changed.rules
  mv /run/changed.rules $rule
  udevadm control --reload
}

# prepared_disk NAME MKFS-COMMAND...: formats a disk and disconnects it, so that reconnect_disk plugs it in ready-made.
prepared_disk() {
  local disk
  disk=$(formatted_disk "${@:2}")
  disconnect_disk "$disk" "$1"
}
