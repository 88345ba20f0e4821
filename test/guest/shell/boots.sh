# shellcheck shell=bash
# The guest's side of test/boots: disks and servers that are there again after a reboot.

# A disk that may be missing at a boot has the name "loose". Each partition stands for a disk of a stack.
begin_boots() {
  local units=/etc/systemd/system
  cp /etc/fstab /work/fstab
  cp /etc/mdadm/mdadm.conf /work/mdadm.conf
  echo end_boots >>/work/undo
  printf secret >/work/key
  chmod 600 /work/key
  # LVM activates what is on a partition of a real disk by itself, but passes over those of a loop device.
  echo 'KERNEL=="loop6[01]p*", ENV{LVM_LOOP_PV_ACTIVATED}="1"' >/etc/udev/rules.d/68-disks.rules
  udevadm control --reload
  boot_disk fixed 60 28
  boot_disk loose 61 2
  printf '%s\n' '[Unit]' DefaultDependencies=no After=systemd-udevd.service '[Service]' Type=oneshot \
    'ExecStart=losetup -P /dev/loop60 /work/fixed.disk' 'ExecStart=-losetup -P /dev/loop61 /work/loose.disk' \
    '[Install]' WantedBy=sysinit.target >$units/disks.service
  # As on a real machine, the network comes from a service with the default dependencies.
  printf '%s\n' '[Unit]' Wants=network.target Before=network.target '[Service]' Type=oneshot RemainAfterExit=yes \
    ExecStart=true '[Install]' WantedBy=multi-user.target >$units/net.service
  # The servers stand for another machine's, which are there before the first share and after the last.
  for server in nfs-server smbd; do
    mkdir -p $units/$server.service.d
    printf '%s\n' '[Unit]' {Wants,Before}=remote-fs-pre.target >$units/$server.service.d/first.conf
  done
  mkdir -p /work/served /var/log/journal
  chmod 777 /work/served
  echo '/work/served 127.0.0.1(rw,no_root_squash,no_subtree_check,fsid=7)' >/etc/exports
  printf '%s\n' '[files]' 'path = /work/served' 'read only = no' 'force user = root' >/etc/samba/smb.conf
  set_smb_password secret
  systemctl enable --quiet disks net nfs-server smbd 2>/dev/null
  systemctl start net nfs-server smbd
  journalctl --flush
  # Earlier tests in this guest have made unmounts fail on purpose, so their part of the journal does not count.
  journalctl --lines=1 --cursor-file=/work/cursor >/dev/null
  await smb_listens
}

end_boots() {
  cp /work/fstab /etc/fstab
  cp /work/mdadm.conf /etc/mdadm/mdadm.conf
  rm -rf /etc/crypttab /etc/kept /etc/systemd/system/{nfs-server,smbd}.service.d /etc/systemd/system/*mount.d
  : >/etc/exports
  systemctl stop 'mnt-*mount'
  systemctl disable --quiet --now disks net nfs-server smbd
  rm /etc/systemd/system/{disks,net}.service /etc/udev/rules.d/68-disks.rules
  systemctl daemon-reload
  vgchange -an
  dmsetup remove_all
  mdadm --stop --scan
}

# boot_disk NAME LOOP-NUMBER PARTITIONS
boot_disk() {
  truncate -s $(($3 * 48 + 2))M "/work/$1.disk"
  printf ',48M\n%.0s' $(seq "$3") | sfdisk -q --label gpt "/work/$1.disk"
  losetup -P "/dev/loop$2" "/work/$1.disk"
  settle
}

# build_stack NAME LAYERS DEVICE...: builds layers such as "raid luks lvm ext4" on the devices, and prints the top one.
# "luks" goes on each device, and the other layers join them.
build_stack() {
  local name=$1 layer devices=("${@:3}") index
  signed "/work/$name" in data
  for layer in $2; do
    case $layer in
      raid)
        mirror "$name" "${devices[@]}"
        devices=("/dev/md/$name")
        ;;
      luks)
        for index in "${!devices[@]}"; do
          luks "${devices[index]}" -
          cryptsetup open -d /work/key "${devices[index]}" "$name-$index"
          devices[index]=/dev/mapper/$name-$index
        done
        ;;
      lvm | skipped)
        vgcreate -qq "$name" "${devices[@]}"
        lvcreate -qqy -L 32M -n data "$name" "${devices[0]}"
        [ "$layer" = lvm ] || lvchange -qq --setactivationskip y "$name/data"
        devices=("/dev/$name/data")
        ;;
      ext4) mkfs.ext4 -qF -d "/work/$name" "${devices[0]}" ;;
      btrfs)
        mkfs.btrfs -qf --mixed --nodiscard -d single -m single "${devices[@]}"
        settle
        copy_into "/work/$name" "${devices[0]}"
        ;;
    esac >&2
  done
  udevadm trigger --settle "${devices[@]}"
  echo "${devices[0]}"
}

# close_stack_named NAME: closes what build_stack has opened on one disk, so that stc has to open it.
close_stack_named() {
  # The encryption lies either on the volume or below it.
  [[ $(lsblk --noheadings --output TYPE "/dev/mapper/$1-0" 2>/dev/null | xargs) != crypt ]] || cryptsetup close "$1-0"
  [ ! -e "/dev/$1" ] || vgchange -qq -an "$1"
  [ ! -e "/dev/mapper/$1-0" ] || cryptsetup close "$1-0"
  settle
}

# describe_place PLACE: prints what must be the same after a reboot: its files, its type and its flags.
describe_place() {
  timeout 60 cat "$1"/{who,late} 2>&1 | paste -sd ' ' || true
  findmnt --noheadings --types noautofs --output FSTYPE,VFS-OPTIONS --mountpoint "$1" | xargs || echo nothing
}

# Prints what the last shutdown and this boot have logged of cycles and of mounts that could not be unmounted.
disorder() {
  local shutdown
  shutdown=$(journalctl --boot=-1 --after-cursor="$(cat /work/cursor)" --output=cat)
  grep -q 'Reached target.*\(Shutdown\|Unmount All\)' <<<"$shutdown" || echo 'the journal lacks the shutdown'
  { echo "$shutdown" && journalctl --boot --output=cat; } | grep -aE 'ordering cycle|Failed unmounting /?(mnt|run.stc)' || true
}
