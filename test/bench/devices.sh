# shellcheck shell=bash
# Replaces /sys and udev's database, in this mount namespace, with $1 USB disks that each hold a file system.
set -o errexit -o pipefail

mount -t tmpfs tmpfs /sys
mkdir -p /sys/dev/block /sys/class/block /sys/block /run/udev/data

for ((n = 1; n <= $1; n++)); do
  disk=devices/pci0000:00/usb1/1-$n/block/sd$n
  mkdir -p "/sys/$disk"/{device,holders,slaves}
  for pair in "dev=8:$n" size=2097152 ro=0 removable=1 "diskseq=$n" device/model=Stick; do
    echo "${pair#*=}" >"/sys/$disk/${pair%=*}"
  done
  ln -s "../../$disk" "/sys/dev/block/8:$n"
  ln -s "../../$disk" "/sys/class/block/sd$n"

  uuid=$(printf '%08d-0000-0000-0000-000000000000' "$n")
  printf 'E:%s\n' \
    ID_BUS=usb ID_VENDOR=Any ID_MODEL=Stick "ID_SERIAL=Any_Stick_$n" "ID_PATH=pci-0000:00:14.0-usb-0:$n" \
    ID_FS_USAGE=filesystem ID_FS_TYPE=ext4 ID_FS_VERSION=1.0 ID_FS_LABEL{,_ENC}="DISK$n" ID_FS_UUID{,_ENC}="$uuid" \
    >"/run/udev/data/b8:$n"
done
