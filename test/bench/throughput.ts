import { chosenSuite, guestImage } from "../beds/guest-image.ts";
import { UmlGuest } from "../beds/uml.ts";

/** The disk is a loop device on the guest's own disk, and the file is read with a cold cache. */
const SCRIPT = `cp -a /share/bin /share/lib /usr/local; mkdir files; head -c 128M /dev/zero | tr '\\0' x >files/large
  truncate -s 200M a.img; mkfs.ext4 -q -d files a.img; DISK=$(loop --direct-io=on a.img)
  for round in $(seq 11); do
    for flag in --options=ro --read-only; do
      stc-mount -q --fsck=no $flag $DISK /mnt/x; sync; echo 3 >/proc/sys/vm/drop_caches
      start=$EPOCHREALTIME; dd if=/mnt/x/large of=/dev/null bs=1M status=none
      echo $((128000000 / (\${EPOCHREALTIME/./} - \${start/./}))); stc-umount -q /mnt/x
    done
  done`;

/** Each round's MiB/s of a plain mount and of --read-only. This needs device-mapper, and so a guest. `prefix` has the installed package. */
export async function readThroughput(prefix: string): Promise<number[][]> {
  const guest = new UmlGuest(`${prefix}/guest`);
  try {
    await guest.start(await guestImage(chosenSuite()), prefix);
    const rates = (await guest.sh(SCRIPT)).split("\n").map(Number);
    return [0, 1].map((turn) => rates.filter((_, index) => index % 2 === turn));
  } finally {
    await guest.stop();
  }
}
