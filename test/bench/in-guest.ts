import { chosenSuite, guestImage } from "../beds/guest-image.ts";
import { UmlGuest } from "../beds/uml.ts";

// The jobs that need device-mapper or a server, and so a guest. Each prints lines of a name and a number.

const WALL = `
wall() {
  # systemd reads mountinfo at most five times a second, and udev may still be at work.
  settle
  sleep 0.6
  local start=$EPOCHREALTIME
  "\${@:2}" >/dev/null
  echo "$1 $((\${EPOCHREALTIME/./} - \${start/./}))e-3"
}`;

/** MiB/s with a cold cache. The disk is a loop device on the guest's own disk. */
export const THROUGHPUT = `
mkdir files
head -c 128M /dev/zero | tr '\\0' x >files/large
truncate -s 200M a.img
mkfs.ext4 -q -d files a.img
disk=$(loop --direct-io=on a.img)
read_through() {
  stc-mount -q --fsck=no $2 $disk /mnt/x
  sync
  echo 3 >/proc/sys/vm/drop_caches
  local start=$EPOCHREALTIME
  dd if=/mnt/x/large of=/dev/null bs=1M status=none
  echo $1 $((128000000 / (\${EPOCHREALTIME/./} - \${start/./})))
  stc-umount -q /mnt/x
}
for round in $(seq 11); do
  read_through plain --options=ro
  read_through ours --read-only
done`;

/** An image with a partition, LUKS, LVM and ext4. By hand, the same tools open it, and wait for udev where they must. */
export const LAPTOP = `
{
  partitioned laptop.img 48M gpt ,,L
  printf secret >key
  luks \${DISK}p1 -
  cryptsetup open -d key \${DISK}p1 made
  group_on /dev/mapper/made laptop root:24M
  mkfs.ext4 -q /dev/laptop/root
  shelve_disks
} >&2
open_by_hand() {
  disk=$(losetup --find --show --partscan laptop.img)
  udevadm settle
  cryptsetup open -d key \${disk}p1 hand
  vgchange -q -ay laptop
  fsck.ext4 -a /dev/laptop/root
  mount --mkdir /dev/laptop/root /mnt/x
}
close_by_hand() {
  umount /mnt/x
  vgchange -q -an laptop
  cryptsetup close hand
  losetup -d $disk
}
install_package udisks2
open_by_udisks() {
  disk=$(udisksctl loop-setup --file laptop.img | grep -o '/dev/loop[0-9]*')
  until udisksctl unlock --key-file key --block-device \${disk}p1 2>/dev/null; do sleep 0.05; done
  until udisksctl mount --block-device /dev/laptop/root 2>/dev/null; do sleep 0.05; done
}
# udisksctl cannot deactivate a volume group.
close_by_udisks() {
  udisksctl unmount --block-device /dev/laptop/root
  vgchange -q -an laptop
  udisksctl lock --block-device \${disk}p1
  udisksctl loop-delete --block-device $disk
}
for round in $(seq 7); do
  systemctl start udisks2
  wall udisksMount open_by_udisks
  wall udisksUnmount close_by_udisks
  # It would probe each device of the others too.
  systemctl stop udisks2
  wall handMount open_by_hand
  wall handUnmount close_by_hand
  wall mount stc-mount -q --key-file=key laptop.img /mnt/x
  wall unmount stc-umount -q /mnt/x
  wall oldMount /share/release/bin/stc-mount -q --key-file=key laptop.img /mnt/x
  wall oldUnmount /share/release/bin/stc-umount -q /mnt/x
done`;

/** A system with 200 subvolumes in its fstab. */
export const TREE = `
{
  truncate -s 256M a.img
  mkfs.btrfs -q -L many a.img
  mount --mkdir a.img /mnt/x
  system_in /mnt/x 'LABEL=many / btrfs defaults'
  for n in $(seq 200); do echo "LABEL=many /srv/$n btrfs subvol=$n"; done >>/mnt/x/etc/fstab
  for n in $(seq 200); do btrfs -q subvolume create /mnt/x/$n; done
  umount /mnt/x
} >&2
for tool in old:/share/release/bin/stc new:stc; do
  wall \${tool%%:*} \${tool#*:}-mount -q --tree a.img /mnt/x
  test $(findmnt -R /mnt/x | grep -c btrfs) = 201
  umount -R /mnt/x
  await clean
done`;

/** The tmpfs is stc's own cost, and mount(8) that of the share. The last command has stc write the credentials file. */
export const SHARES = `
serve_smb >&2
serve_nfs >&2
set_smb_password secret
echo secret >password
printf '%s\\n' username=alice password=secret >credentials
mkdir /mnt/x
timed() {
  wall "$@" /mnt/x
  stc-umount -q /mnt/x
}
for round in $(seq 11); do
  timed tmpfs stc-mount -q -t tmpfs tmpfs
  timed handNfs mount nas:/srv/backup
  timed nfs stc-mount -q nfs://nas/srv/backup
  timed handSmb mount -t cifs -o credentials=/work/credentials '//nas/My Media'
  timed smb stc-mount -q -o credentials=/work/credentials smb://nas/My%20Media
  timed password stc-mount -q --key-file=password smb://alice@nas/My%20Media
done`;

/** A volume, so that LVM is asked too. The last release asks neither LVM nor systemd. */
export const PERSIST = `
truncate -s 48M a.img
volume=$(build_stack data 'lvm ext4' $(loop a.img))
for round in $(seq 7); do
  wall reload systemctl daemon-reload
  for tool in old:/share/release/bin/stc new:stc; do
    wall \${tool%%:*} \${tool#*:}-mount -q --persist $volume /mnt/x 2>/dev/null
    stc-umount -q --forget /mnt/x 2>/dev/null
  done
done`;

/** Gives for each name its number of each round. `prefix` has the installed package. */
export async function measureInGuest(prefix: string, script: string): Promise<Record<string, number[]>> {
  const guest = new UmlGuest(`${prefix}/guest-${Date.now()}`);
  try {
    await guest.start(await guestImage(chosenSuite()), prefix);
    await guest.sh("cp -a /share/bin /share/lib /usr/local");
    return samplesIn(await guest.sh(WALL + script));
  } finally {
    await guest.stop();
  }
}

export function samplesIn(output: string): Record<string, number[]> {
  const samples: Record<string, number[]> = {};
  for (const [name, value] of output.split("\n").map((line) => line.split(" ")))
    samples[name] = [...(samples[name] ?? []), Number(value)];
  return samples;
}
