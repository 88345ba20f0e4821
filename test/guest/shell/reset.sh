# shellcheck shell=bash

# Puts the guest back as it booted, without the product's help. A test adds steps of its own to /work/undo.
reset_guest() {
  local units
  set +o errexit
  cd / || return
  # shellcheck source=/dev/null
  [ ! -e /work/undo ] || . /work/undo
  if rm /etc/udev/rules.d/* 2>/dev/null; then udevadm control --reload; fi
  rm -f /etc/crypttab /etc/stc.conf /usr/local/sbin/*
  rm -rf /etc/stc /etc/systemd/system/*mount.d /etc/stc.conf.d /etc/cryptsetup-keys.d /run/cryptsetup-keys.d

  mapfile -t units < <(find /run/systemd/transient -maxdepth 1 \( -name 'stc-*' -o -name '*mount' \) -printf '%f\n')
  ((${#units[@]} == 0)) || systemctl stop -- "${units[@]}"
  findmnt -ln -o TARGET | grep -E '^/(work|mnt|run/media)/' | tac | xargs -r -d '\n' umount -lc
  [ "$(ls /dev/mapper)" = control ] || dmsetup remove_all
  grep -so '^md[0-9]*' /proc/mdstat | sed 's,^,/dev/,' | xargs -r mdadm --stop
  losetup -D
  pull_all_disks

  systemctl reset-failed
  # --persist makes a mount point immutable.
  find /work /mnt /run/media -xdev -type d -exec chattr -f -i {} + 2>/dev/null
  # shellcheck disable=SC2115 # /mnt of the guest is meant.
  rm -rf --one-file-system /work/* /mnt/* /run/media /run/trace-*
}
