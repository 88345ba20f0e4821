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

# plug_at_boot FILE: at each boot until the test ends, a removable disk with these contents is there before udev starts.
# The boot then waits until udev has dealt with it.
plug_at_boot() {
  local unit=/etc/systemd/system/plug-at-boot.service
  cat >$unit <<END
[Unit]
DefaultDependencies=no
Before=systemd-udevd.service systemd-udev-trigger.service
Wants=systemd-udev-settle.service

[Service]
Type=oneshot
ExecStart=modprobe sd_mod
ExecStart=modprobe scsi_debug removable=1 dev_size_mb=64 per_host_store=1 delay=0
ExecStart=sh -c 'until test -b /dev/sda; do sleep 0.1; done'
ExecStart=dd if=$(realpath "$1") of=/dev/sda bs=1M conv=sparse,fsync status=none

[Install]
WantedBy=sysinit.target
END
  systemctl enable plug-at-boot.service
  echo "systemctl disable plug-at-boot.service; rm $unit" >>/work/undo
}
