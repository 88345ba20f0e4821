# shellcheck shell=bash
# Disks as installers lay them out. Each file system has a file `who` that names it.

# partitioned FILE SIZE SCHEME PARTITION...: each partition is a line for sfdisk. Sets DISK to the loop device.
partitioned() {
  truncate -s "$2" "$1"
  printf '%s\n' "${@:4}" | sfdisk -q --label "$3" "$1"
  DISK=$(loop -P "$1")
}

# signed FOLDER [SUBFOLDER...]: makes a folder whose file `who` holds its name.
signed() {
  mkdir -p "$1"
  basename "$1" >"$1/who"
  (cd "$1" && mkdir -p . "${@:2}")
}

# system_in FOLDER LINE...: makes a root with these lines in its fstab.
system_in() {
  signed "$1" etc usr/bin boot home proc srv
  echo "PRETTY_NAME=\"System ${1##*/}\"" >"$1/etc/os-release"
  printf '%s\n' "${@:2}" >"$1/etc/fstab"
}

# ext4_from FOLDER DEVICE [MKFS-OPTION...]
ext4_from() { mkfs.ext4 -qF -d "$1" "${@:3}" "$2"; }

# copy_into FOLDER DEVICE: for a file system whose mkfs takes no folder.
copy_into() {
  # A new mount(8) takes the type from udev, whose record may still be that of the device's last content.
  settle
  mount --mkdir "$2" /mnt/filling
  cp -r "$1/." /mnt/filling
  umount /mnt/filling
}

# esp DEVICE: a FAT with the UUID ABCD-0001 and the label UEFI.
esp() {
  signed esp
  mkfs.vfat -n UEFI -i abcd0001 "$1" >/dev/null
  copy_into esp "$1"
}

uuid_of() { blkid -p -o value -s UUID "$1"; }

# group_on DEVICE NAME VOLUME:SIZE...
group_on() {
  local volume
  vgcreate -q "$2" "$1" >&2
  for volume in "${@:3}"; do lvcreate -qy -Zn -n "${volume%:*}" -L "${volume#*:}" "$2" >&2; done
}

# Takes every test disk off this machine, as if it had come from another one.
shelve_disks() {
  settle
  await not lvm_is_activating
  if [ "$(ls /dev/mapper)" != control ]; then dmsetup remove_all; fi
  grep -so '^md[0-9]*' /proc/mdstat | sed 's,^,/dev/,' | xargs -r mdadm -q --stop || true
  losetup -D
  settle
}

raspberry_pi_os() {
  partitioned disk.img 24M dos 'label-id: 0x0badcafe' ,8M,c ,,L
  system_in root 'proc /proc proc defaults 0 0' 'PARTUUID=0badcafe-01 /boot/firmware vfat defaults 0 2' \
    'PARTUUID=0badcafe-02 / ext4 defaults,noatime 0 1'
  mkdir root/boot/firmware
  esp "${DISK}p1"
  ext4_from root "${DISK}p2"
  shelve_disks
  xz -0 disk.img
}

debian_cloud() {
  local root=11111111-0000-4000-8000-000000000001 efi=11111111-0000-4000-8000-000000000015
  partitioned disk.raw 24M gpt "p15: start=2M,size=8M,type=uefi,uuid=$efi" \
    "p1: start=10M,type=4f68bce3-e8cd-4db1-96e7-fbcaf984b709,uuid=$root"
  system_in root "PARTUUID=$root / ext4 rw,discard,errors=remount-ro,x-systemd.growfs 0 1" \
    "PARTUUID=$efi /boot/efi vfat defaults,umask=077 0 2"
  mkdir root/boot/efi
  esp "${DISK}p15"
  ext4_from root "${DISK}p1"
  shelve_disks
  qemu-img convert -O qcow2 disk.raw disk.qcow2
}

ubuntu_cloud() {
  partitioned disk.raw 32M gpt 'p15: start=2M,size=8M,type=uefi' 'p16: start=10M,size=8M' 'p1: start=18M'
  system_in root $'LABEL=cloudimg-rootfs\t/\text4\tdiscard,commit=30\t0 1' 'LABEL=UEFI /boot/efi vfat umask=0077 0 1' \
    'LABEL=BOOT /boot ext4 defaults 0 2'
  signed boot efi
  esp "${DISK}p15"
  ext4_from boot "${DISK}p16" -L BOOT
  ext4_from root "${DISK}p1" -L cloudimg-rootfs
  shelve_disks
  qemu-img convert -O qcow2 disk.raw disk.qcow2
}

ubuntu_server() {
  local mapping
  partitioned disk.img 48M gpt ,8M,U ,8M,L ,,L
  signed boot efi
  esp "${DISK}p1"
  ext4_from boot "${DISK}p2"
  group_on "${DISK}p3" ubuntu-vg ubuntu-lv:12M home:8M
  mapping=$(dmsetup info -c --noheadings -o uuid ubuntu--vg-home)
  system_in root '/dev/ubuntu-vg/ubuntu-lv / ext4 defaults 0 1' "/dev/disk/by-id/dm-uuid-$mapping /home ext4 defaults 0 1" \
    "/dev/disk/by-uuid/$(uuid_of "${DISK}p2") /boot ext4 defaults 0 1" \
    '/dev/disk/by-uuid/ABCD-0001 /boot/efi vfat defaults 0 1' '/swap.img none swap sw 0 0'
  signed home
  ext4_from root /dev/ubuntu-vg/ubuntu-lv
  ext4_from home /dev/ubuntu-vg/home
  shelve_disks
}

fedora() {
  local btrfs=22222222-0000-4000-8000-000000000000
  partitioned disk.img 64M gpt ,8M,U ,8M,L ,,L
  signed boot efi
  esp "${DISK}p1"
  ext4_from boot "${DISK}p2"
  printf secret >key
  luks "${DISK}p3" -
  cryptsetup open -d key "${DISK}p3" made
  mkfs.btrfs -q --mixed -U $btrfs /dev/mapper/made >/dev/null
  settle
  mount --mkdir /dev/mapper/made /mnt/filling
  btrfs -q subvolume create /mnt/filling/root
  btrfs -q subvolume create /mnt/filling/home
  system_in /mnt/filling/root "UUID=$btrfs / btrfs subvol=root,compress=zstd:1 0 0" \
    "UUID=$(uuid_of "${DISK}p2") /boot ext4 defaults 1 2" 'UUID=ABCD-0001 /boot/efi vfat umask=0077,shortname=winnt 0 2' \
    "UUID=$btrfs /home btrfs subvol=home,compress=zstd:1 0 0"
  signed /mnt/filling/home
  btrfs -q subvolume snapshot /mnt/filling/root /mnt/filling/before-upgrade
  umount /mnt/filling
  shelve_disks
}

# The disk is a copy. Its original stays active on this machine, with another `who` in /home.
rhel() {
  local volume
  partitioned original.img 100M dos ,8M,L ,,8e
  signed boot
  signed home
  ext4_from boot "${DISK}p1"
  group_on "${DISK}p2" rhel root:40M home:40M
  system_in root '/dev/mapper/rhel-root / xfs defaults 0 0' '/dev/sda1 /boot ext4 defaults 0 0' \
    '/dev/mapper/rhel-home /home xfs defaults 0 0' '/dev/mapper/rhel-swap none swap defaults 0 0'
  for volume in root home; do
    mkfs.xfs -q --unsupported "/dev/rhel/$volume" >/dev/null 2>&1
    copy_into $volume "/dev/rhel/$volume"
  done
  sync
  cp --sparse=always original.img disk.img
  mount --mkdir /dev/rhel/home /mnt/original
  echo original >/mnt/original/who
}

# The host's own system is in the volume `root`, and a guest's disk in vm-100-disk-0.
proxmox() {
  partitioned guest.img 20M dos ,8M,L ,,L
  system_in root '/dev/vda2 / ext4 defaults 0 1' '/dev/vda1 /boot ext4 defaults 0 2'
  signed boot
  ext4_from boot "${DISK}p1"
  ext4_from root "${DISK}p2"
  partitioned disk.img 44M gpt ,1M,L ,,V
  group_on "${DISK}p2" pve root:8M vm-100-disk-0:20M
  system_in host '/dev/pve/root / ext4 defaults 0 1'
  ext4_from host /dev/pve/root
  dd if=guest.img of=/dev/pve/vm-100-disk-0 bs=1M conv=fsync status=none
  shelve_disks
}

# nas1.img to nas3.img, each with one partition of a RAID 5, and on that LVM and btrfs.
nas() {
  local number members=()
  for number in 1 2 3; do
    partitioned "nas$number.img" 24M gpt ,,R
    members+=("${DISK}p1")
  done
  mdadm -q --create /dev/md/2 --homehost=nas --level=5 --raid-devices=3 --assume-clean --bitmap=none --run "${members[@]}"
  group_on /dev/md/2 vg1 volume_1:32M
  signed volume_1
  # Enough to lie on every disk.
  seq 500000 >volume_1/numbers
  mkfs.btrfs -q --mixed /dev/vg1/volume_1 >/dev/null
  copy_into volume_1 /dev/vg1/volume_1
  shelve_disks
}

# who_is_where FOLDER: prints each mount at and below it, with what its file `who` holds.
who_is_where() {
  local target
  findmnt -rn -o TARGET | grep "^$1\(/\|$\)" | sort | while read -r target; do
    echo "${target#"$1"}/ $(<"$target/who")"
  done
}

# written DEVICE...: prints the kernel's count of the sectors that were written to each.
written() {
  local device
  sync
  for device; do awk '{ print $7 }' "/sys/class/block/${device##*/}/stat"; done
}
