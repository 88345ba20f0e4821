# shellcheck shell=bash

# Turns the package's udev rule on, with the bus of plug_disk's disks in the place of USB.
automount_plugged_disks() {
  local rule=99-stc-automount.rules
  sed 's/SUBSYSTEMS=="usb|/SUBSYSTEMS=="pseudo|/' /usr/share/stc/$rule >/etc/udev/rules.d/$rule
  not cmp -s /usr/share/stc/$rule /etc/udev/rules.d/$rule
  udevadm control --reload
}
